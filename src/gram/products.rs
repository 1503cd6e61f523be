//! One whole Gram matrix, from rows that are written a few at a time.

use ndarray::Array2;
use pulp::{Simd, WithSimd};

use super::binning::Chain;
use super::sums::triangle;
use super::tiles::TiledSums;
use crate::base::{Block, Isa, LINE};
use crate::features::Rows;

/// Rows that are gathered before their products are added, so that they stay in cache.
const BLOCK_ROWS: usize = 64;

/// The sums of the products of each pair of columns.
pub struct Products {
    width: usize,
    isa: Isa,
    block: Block,
    n_rows: usize,
    /// Made with the first block, where the width of a vector is known.
    tiled: Option<TiledSums>,
}

impl Products {
    pub fn new(width: usize, isa: Isa) -> Self {
        let block = Block::filled(BLOCK_ROWS, width + LINE - 1, 0.0);
        Self { width, isa, block, n_rows: 0, tiled: None }
    }

    /// For the caller to fill. Each has room for a whole vector at any of its columns, and what is
    /// written past the last column is ignored.
    #[inline(always)]
    pub fn next_rows<const COUNT: usize>(&mut self) -> [&mut [f64]; COUNT] {
        if self.n_rows + COUNT > BLOCK_ROWS {
            self.isa.run(AddBlock { products: self, total: None });
        }
        let stride = self.block.stride;
        let mut rows = self.block.rows_from(self.n_rows).chunks_exact_mut(stride);
        self.n_rows += COUNT;
        std::array::from_fn(|_| rows.next().unwrap_or_default())
    }

    pub fn finish(mut self) -> Array2<f64> {
        let mut lower = vec![0.0; triangle(self.width)];
        if self.width > 0 {
            self.isa.run(AddBlock { products: &mut self, total: Some(&mut lower) });
        }
        let entry = |(i, j): (usize, usize)| lower[triangle(i.max(j)) + i.min(j)];
        Array2::from_shape_fn((self.width, self.width), entry)
    }
}

struct AddBlock<'a> {
    products: &'a mut Products,
    /// The lower triangle to write the sums into, after the last block.
    total: Option<&'a mut [f64]>,
}

impl WithSimd for AddBlock<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Products { width, block, n_rows, tiled, .. } = self.products;
        let columns = || (0..*width).collect::<Vec<_>>();
        let tiled = tiled.get_or_insert_with(|| TiledSums::new::<S>(&columns(), 1));
        let starts: [u32; BLOCK_ROWS] = std::array::from_fn(|row| (row * block.stride) as u32);
        let links: [u16; BLOCK_ROWS] = std::array::from_fn(|row| row as u16 + 1);
        if let Some(rows) = Rows::new(block.view(), &starts[..*n_rows], block.stride) {
            tiled.add(simd, rows, Chain { head: 0, links: &links }, &[0]);
        }
        *n_rows = 0;
        if let Some(total) = self.total {
            tiled.add_into::<S>(0, total);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::mix;

    #[test]
    fn products_equal_a_matrix_multiplication() {
        for isa in Isa::available() {
            for (n_rows, width) in [(0, 3), (1, 1), (64, 5), (65, 12), (200, 37)] {
                let entry = |(i, j)| (mix((i * 100 + j + 1) as u64) % 19) as f64 - 9.0;
                let rows = Array2::from_shape_fn((n_rows, width), entry);
                let mut products = Products::new(width, isa);
                for row in rows.rows() {
                    products.next_rows::<1>()[0][..width].copy_from_slice(&row.to_vec());
                }
                assert_eq!(products.finish(), rows.t().dot(&rows));
            }
        }
    }
}
