//! The panic guard and the argument checks that every C function shares.

use std::ffi::c_void;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use dense::{MatMut, MatRef, Scalar};

use super::text::ThreadText;
use crate::error::{Error, Result, ensure, error};
use crate::runtime::host;

pub static LAST_ERROR: ThreadText = ThreadText::new();

/// Runs the body of a C function, and turns whatever goes wrong into a status and a message.
pub fn guard(call: impl FnOnce() -> Result<()>) -> i32 {
    let mut call = Some(call);
    guard_any(&mut || call.take().map_or(Ok(()), |call| call()))
}

/// This part is compiled once, and not for every C function.
#[inline(never)]
fn guard_any(call: &mut dyn FnMut() -> Result<()>) -> i32 {
    static SILENCE: Once = Once::new();
    host::enter(|| {
        SILENCE.call_once(|| {
            let hook = panic::take_hook();
            panic::set_hook(Box::new(move |info| {
                if !host::is_inside() {
                    hook(info);
                }
            }));
        });
        let result = panic::catch_unwind(AssertUnwindSafe(call));
        let Err(error) = result.unwrap_or_else(|payload| Err(Error::from_unwind(payload))) else { return 0 };
        LAST_ERROR.set(&error.message);
        error.kind as i32
    })
}

pub fn present<V>(name: &str, value: Option<V>) -> Result<V> {
    value.ok_or_else(|| error!(Argument, "the argument {name} is NULL"))
}

pub fn count(name: &str, value: i64) -> Result<usize> {
    usize::try_from(value).map_err(|_| error!(Argument, "{name} is {value}, but must not be negative"))
}

pub fn choice<V: Copy>(name: &str, value: i32, options: &[V]) -> Result<V> {
    let found = usize::try_from(value).ok().and_then(|i| options.get(i));
    found
        .copied()
        .ok_or_else(|| error!(Argument, "{name} is {value}, but must be from 0 to {}", options.len() - 1))
}

/// A contiguous array argument.
///
/// # Safety
/// It must hold that many rows and columns for as long as the slice is used.
pub unsafe fn slice<'a, T: Scalar>(
    name: &'static str,
    data: *const c_void,
    rows: usize,
    cols: usize,
) -> Result<&'a [T]> {
    // SAFETY: promised by the caller. The view checks the address and the size.
    unsafe {
        let view = Array(name, data, rows as i64).view::<T>(rows, cols)?;
        Ok(std::slice::from_raw_parts(view.as_ptr(), rows * cols))
    }
}

/// A column-major array argument: its name, address and leading dimension.
#[derive(Clone, Copy)]
pub struct Array(pub &'static str, pub *const c_void, pub i64);

impl Array {
    /// # Safety
    /// The array must hold that many rows and columns for as long as the view is used.
    pub unsafe fn view<'a, T: Scalar>(self, rows: usize, cols: usize) -> Result<MatRef<'a, T>> {
        let Self(name, data, ld) = self;
        if rows == 0 || cols == 0 {
            return Ok(MatRef::from_column_major_slice(&[], rows, cols));
        }
        ensure!(
            !data.is_null() && data.cast::<T>().is_aligned(),
            Argument,
            "the array {name} is NULL or misaligned"
        );
        ensure!(ld >= rows as i64, Argument, "ld{name} is {ld}, but must be at least {rows}");
        let fits =
            ld.checked_mul(cols as i64).and_then(|len| len.checked_mul(size_of::<T>() as i64)).is_some();
        ensure!(fits, Argument, "the size of {name} overflows: {cols} columns of {ld}");
        // SAFETY: checked above, and promised by the caller.
        Ok(unsafe { MatRef::from_raw_parts(data.cast(), rows, cols, 1, ld as isize) })
    }

    /// # Safety
    /// As [`Self::view`].
    pub unsafe fn input<'a, T: Scalar>(self, rows: usize, cols: usize) -> Result<MatRef<'a, T>> {
        // SAFETY: promised by the caller.
        let view = unsafe { self.view::<T>(rows, cols) }?;
        for (j, column) in view.col_iter().enumerate() {
            if let Some(i) = column.iter().position(|value| !value.is_finite()) {
                return Err(error!(
                    NotFinite,
                    "{} is {} in row {i} of column {j} (counting from 0)", self.0, column[i]
                ));
            }
        }
        Ok(view)
    }

    /// Copies `source`, which may be this very array, and returns the copy.
    ///
    /// # Safety
    /// As [`Self::view`], and the array must be writable.
    pub unsafe fn fill<'a, T: Scalar>(self, source: MatRef<T>) -> Result<MatMut<'a, T>> {
        let (rows, cols) = source.shape();
        // SAFETY: promised by the caller. `copy` allows overlap, and the order reads each column in time.
        unsafe {
            let target = self.view::<T>(rows, cols)?.const_cast();
            let backwards = target.col_stride() > source.col_stride();
            for j in (0..cols).map(|j| if backwards { cols - 1 - j } else { j }) {
                std::ptr::copy(
                    source.ptr_at(0, j),
                    target.as_ptr_mut().wrapping_offset(j as isize * target.col_stride()),
                    rows,
                );
            }
            Ok(target)
        }
    }
}
