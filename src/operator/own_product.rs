//! The user's own exact product, such as a fast multipole method.

use std::sync::OnceLock;

use dense::{MatMut, Matrix, Reborrow, Scalar};
use runtime::Job;
use runtime::error::{Error, Result};

use super::{Callback, Operator, ProductFn};

/// An operator cannot fail, so after a failure this one gives NaN, and [`Self::status`] has the cause.
pub struct OwnProduct<'a, T> {
    callback: &'a Callback<ProductFn<T>>,
    job: &'a Job<'a>,
    failure: OnceLock<Error>,
}

impl<'a, T: Scalar> OwnProduct<'a, T> {
    pub fn new(callback: &'a Callback<ProductFn<T>>, job: &'a Job<'a>) -> Self {
        Self { callback, job, failure: OnceLock::new() }
    }

    pub fn status(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |failure| Err(failure.clone()))
    }
}

impl<T: Scalar> Operator<T> for OwnProduct<'_, T> {
    fn multiply(&self, mut x: MatMut<T>, transposed: bool) {
        let (given, callback) = (Matrix::copy_of(x.rb()), self.callback);
        // A result that overflowed is no fault of the callback's.
        if self.failure.get().is_none() && given.norm().is_finite() {
            let transposed = transposed && !callback.flags.symmetric;
            match callback.session(self.job, || callback.block(&given, transposed)) {
                Ok(product) => return product.copy_into(x),
                Err(failure) => drop(self.failure.set(failure)),
            }
        }
        x.fill(T::real(f64::NAN));
    }
}
