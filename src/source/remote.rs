use rayon::prelude::*;

use super::protocol::{Answer, Command, Query, Source, within_budget, wrong_answer};
use crate::base::Result;

/// Answers from rows on shards, through a function that carries bytes to all of them.
///
/// `exchange(commands, queries)` must have every shard `serve` the commands and then the queries,
/// and return the replies in a fixed order. A shard that is lost can be rebuilt by replaying the
/// commands so far.
pub struct RemoteSource<F> {
    exchange: F,
    width: usize,
    reply_bytes: usize,
    /// Commands travel with the next queries, which saves a round trip.
    waiting: Vec<Vec<u8>>,
}

impl<F: FnMut(Vec<Vec<u8>>, Vec<u8>) -> Result<Vec<Vec<u8>>>> RemoteSource<F> {
    /// A shard's reply stays under `reply_bytes`, unless a single answer is larger.
    pub fn new(exchange: F, width: usize, reply_bytes: usize) -> Self {
        Self { exchange, width, reply_bytes, waiting: vec![] }
    }
}

impl<F: FnMut(Vec<Vec<u8>>, Vec<u8>) -> Result<Vec<Vec<u8>>>> Source for RemoteSource<F> {
    fn apply(&mut self, command: Command) -> Result<()> {
        self.waiting.push(postcard::to_stdvec(&command)?);
        Ok(())
    }

    fn ask<T: Send>(
        &mut self,
        queries: &[Query],
        digest: impl Fn(usize, Answer) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let mut digests = Vec::with_capacity(queries.len());
        for round in
            within_budget(queries, self.reply_bytes, |query| query.about.answer_bytes(self.width))
        {
            let request = postcard::to_stdvec(&queries[round.clone()])?;
            let mut merged: Vec<Answer> = vec![];
            for reply in (self.exchange)(std::mem::take(&mut self.waiting), request)? {
                let answers: Vec<Answer> = postcard::from_bytes(&reply)?;
                merged = if merged.is_empty() {
                    answers
                } else {
                    merged
                        .into_iter()
                        .zip(answers)
                        .map(|(a, b)| a.merge(b))
                        .collect::<Result<_>>()?
                };
            }
            if merged.len() != round.len() {
                return Err(wrong_answer());
            }
            let round: Vec<T> = (merged.into_par_iter().zip(round).with_max_len(1))
                .map(|(answer, at)| digest(at, answer))
                .collect::<Result<_>>()?;
            digests.extend(round);
        }
        Ok(digests)
    }

    fn trees_at_once(&self) -> usize {
        // Round trips cost more than rows here, but each tree still takes four bytes a row.
        16
    }
}

/// A shard's side of one exchange.
pub fn serve(source: &mut impl Source, commands: &[Vec<u8>], queries: &[u8]) -> Result<Vec<u8>> {
    for command in commands {
        source.apply(postcard::from_bytes(command)?)?;
    }
    let queries: Vec<Query> = postcard::from_bytes(queries)?;
    Ok(postcard::to_stdvec(&source.ask(&queries, |_, answer| Ok(answer))?)?)
}
