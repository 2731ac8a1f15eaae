//! The C functions that steer the check of the general path.

use std::ffi::c_void;

use dense::Scalar;

use super::callbacks::parse_flags;
use super::foreign::Foreign;
use super::guard::{choice, guard, present};
use super::{hss_solver, hss_status, with_solver};
use crate::factor::plan::Check;
use crate::operator::{Callback, ProductFn};

/// Writes `y = op(A) x` for `nrhs` contiguous columns of length N, and returns 0. `op` is `HSS_NO_TRANS` or
/// `HSS_TRANS`.
pub type hss_product_fn = Option<
    unsafe extern "C" fn(op: i32, nrhs: i64, x: *const c_void, y: *mut c_void, user_data: *mut c_void) -> i32,
>;

/// Sets your own product with the whole of `A`, which must be exact to the tolerance. On the general path the factor
/// is then checked against it, and solves are refined against it. One that disagrees with the entries makes
/// `hss_factor` fail with `HSS_ERR_ARGUMENT`. With `HSS_SYMMETRIC` it is never asked for the transpose. NULL removes
/// it, and so does a new kernel, stencil or set of coefficients.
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
    with_solver!(s, {
        let (flags, function) = (parse_flags(flags)?, adapt(product, user_data));
        s.problem().source()?;
        s.edit().product = function.map(|function| Callback::new(function, flags));
        Ok(())
    })
}

/// Chooses how the general path checks its results. `HSS_CHECK_FULL` reads every entry, in O(N) memory, or uses the
/// product of `hss_set_product`. `HSS_CHECK_SAMPLED` reads some rows and columns. `HSS_CHECK_AUTO`, the default, is
/// full with such a product or up to 12,000 unknowns, and else sampled.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_check(s: Option<&mut hss_solver>, check: i32) -> hss_status {
    let checks = [Check::Auto, Check::Sampled, Check::Full];
    with_solver!(s, choice("check", check, &checks).map(|check| s.edit().check = check))
}
