//! The C functions that steer the check of the general path.

use std::ffi::c_void;

use dense::Scalar;

use super::callbacks::parse_flags;
use super::foreign::Foreign;
use super::guard::{choice, guard, present};
use super::{hss_solver, hss_status, with_ranks};
use crate::operator::{Callback, ProductFn};
use crate::plan::Check;

/// A product with the whole matrix. It writes `y = op(A) x`, where both are N by `nrhs` and `op` is
/// `HSS_NO_TRANS` or `HSS_TRANS`.
pub type hss_product_fn = Option<
    unsafe extern "C" fn(op: i32, nrhs: i64, x: *const c_void, y: *mut c_void, user_data: *mut c_void) -> i32,
>;

/// Sets your own `product` with the whole of `A`, which must be exact to the tolerance. On the general path
/// the factor is then checked against it, and solves are refined against it. `flags` may have
/// `HSS_THREAD_SAFE`, and `HSS_SYMMETRIC`, with which it is never asked for the transpose. A NULL `product`
/// removes it, and so does a new matrix, stencil or set of coefficients. It discards the factor and the
/// compressed matrix.
///
/// Fails with `HSS_ERR_STATE` if no matrix is set.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_set_product(
    s: Option<&mut hss_solver>,
    product: hss_product_fn,
    user_data: *mut c_void,
    flags: i32,
) -> hss_status {
    fn adapt<T: Scalar>(product: hss_product_fn, user_data: *mut c_void) -> Option<Box<ProductFn<T>>> {
        let product = Foreign::new("product", product?, user_data);
        // SAFETY: the user keeps the callback and its data valid, and both arrays have the columns that it is told.
        Some(Box::new(move |transposed, columns, x, y| unsafe {
            product.call((transposed.into(), columns as i64, x.as_ptr().cast(), y.as_mut_ptr().cast()))
        }))
    }
    with_ranks!(s, hss_set_product(), {
        let (flags, function) = (parse_flags(flags)?, adapt(product, user_data));
        function.iter().try_for_each(|_| s.team().refuse("a product of your own"))?;
        s.problem().source()?;
        s.team().wait();
        s.edit().product = function.map(|function| Callback::new(function, flags));
        Ok(())
    })
}

/// Sets how much of the matrix the results are checked against. `check` is one of `HSS_CHECK_*`. The grid
/// path always checks against the FFT product, and with `HSS_CHECK_FULL` it first compares every entry of your
/// kernel with that. It discards the factor and the compressed matrix.
///
/// Has only the common failures.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_check(s: Option<&mut hss_solver>, check: i32) -> hss_status {
    let checks = [Check::Auto, Check::Sampled, Check::Full];
    with_ranks!(s, hss_set_check(check), choice("check", check, &checks).map(|check| s.edit().check = check))
}
