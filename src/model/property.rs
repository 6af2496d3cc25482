//! One number of the rock at every node.

use std::ops::Range;
use std::sync::Arc;

use crate::array::{Precision, Values};

/// `[x, y, z]` with z fastest. Flat layers keep one column, so that a plan of any size costs no memory.
#[derive(Debug, Clone)]
pub struct Property {
    /// Copies share it until one changes.
    stored: Arc<Values>,
    nodes: usize,
}

impl From<Values> for Property {
    fn from(stored: Values) -> Self {
        Self { nodes: stored.len(), stored: stored.into() }
    }
}

impl Property {
    /// `stored` is all `nodes`, or one column or one number that they repeat.
    pub fn repeating(stored: Values, nodes: usize) -> Self {
        Self { stored: stored.into(), nodes }
    }

    pub fn stored(&self) -> &Values {
        &self.stored
    }

    pub fn shares_values_with(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.stored, &other.stored)
    }

    pub fn set(&mut self, node: usize, value: f64) {
        Arc::make_mut(&mut self.stored).set(node, value);
    }

    pub fn is_flat(&self) -> bool {
        self.stored.len() < self.nodes
    }

    pub fn precision(&self) -> Precision {
        self.stored.precision()
    }

    #[inline(always)]
    pub fn get(&self, node: usize) -> f64 {
        self.stored.get(match self.stored.len() {
            len if node < len => node,
            1 => 0,
            len => node % len,
        })
    }

    pub fn range(&self, nodes: Range<usize>) -> impl ExactSizeIterator<Item = f64> + Clone + '_ {
        nodes.map(|node| self.get(node))
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = f64> + Clone + '_ {
        self.range(0..self.nodes)
    }

    pub fn to_values(&self) -> Values {
        Values::collect(self.precision(), self.iter())
    }
}
