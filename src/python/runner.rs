//! Threads, Ctrl-C and errors: everything about running Rust from Python.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use pyo3::exceptions::{PyKeyboardInterrupt, PyValueError};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::base::{Control, Error, Isa};

pyo3::import_exception!(polars_setar._errors, SetarError);
pyo3::import_exception!(polars_setar._errors, InputError);

const POLL: Duration = Duration::from_millis(50);

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        let message = error.to_string();
        match error {
            Error::Cancelled => PyKeyboardInterrupt::new_err(()),
            Error::NoRows => InputError::new_err(message),
            Error::InconsistentDesign(_) | Error::MalformedTree(_) => {
                PyValueError::new_err(message)
            }
            Error::InconsistentPanel(_) | Error::BadMessage(_) | Error::Unreachable => {
                SetarError::new_err(message)
            }
        }
    }
}

#[pyclass(frozen, module = "polars_setar._kernels")]
pub struct Pool(Arc<ThreadPool>);

#[pymethods]
impl Pool {
    #[new]
    fn new(n_threads: usize) -> PyResult<Self> {
        let builder =
            ThreadPoolBuilder::new().num_threads(n_threads).thread_name(|i| format!("setar-{i}"));
        let pool = builder.build().map_err(|cause| {
            SetarError::new_err(format!("cannot start {n_threads} threads: {cause}"))
        })?;
        Ok(Self(Arc::new(pool)))
    }
}

#[pyclass(frozen, module = "polars_setar._kernels")]
pub struct Runner {
    pool: Arc<ThreadPool>,
    control: Control,
    on_progress: Option<Py<PyAny>>,
}

#[pymethods]
impl Runner {
    #[new]
    fn new(pool: &Pool, instruction_set: &str, on_progress: Option<Py<PyAny>>) -> PyResult<Self> {
        let isa = Isa::available().into_iter().find(|isa| isa.name == instruction_set);
        let isa = isa.ok_or_else(|| {
            InputError::new_err(format!("this processor cannot run {instruction_set:?}"))
        })?;
        Ok(Self { pool: Arc::clone(&pool.0), control: Control::new(isa), on_progress })
    }

    fn cancel(&self) {
        self.control.cancel();
    }
}

impl Runner {
    /// Runs `work` on the pool without the GIL, while this thread watches for signals.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&Control) -> crate::base::Result<T> + Send,
    ) -> PyResult<T> {
        self.control.check()?;
        self.control.set_progress(0.0);
        py.detach(|| {
            self.pool.in_place_scope(|scope| {
                let (sender, receiver) = channel();
                scope.spawn(move |_| {
                    // Sending fails only after an interruption, when nobody wants the result.
                    let _ = sender.send(catch_unwind(AssertUnwindSafe(|| work(&self.control))));
                });
                loop {
                    match receiver.recv_timeout(POLL) {
                        Ok(Ok(result)) => return Ok(result?),
                        Err(RecvTimeoutError::Timeout) => {
                            Python::attach(|py| self.poll(py))
                                .inspect_err(|_| self.control.cancel())?;
                        }
                        Ok(Err(_)) | Err(RecvTimeoutError::Disconnected) => {
                            return Err(SetarError::new_err(
                                "a kernel failed, which is a bug; its message is on stderr",
                            ));
                        }
                    }
                }
            })
        })
    }

    fn poll(&self, py: Python<'_>) -> PyResult<()> {
        py.check_signals()?;
        match &self.on_progress {
            Some(report) => report.call1(py, (self.control.progress(),)).map(drop),
            None => Ok(()),
        }
    }
}
