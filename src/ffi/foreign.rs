//! A callback of the user's. It can be called only through [`host::call_back`].

use std::ffi::c_void;

use crate::runtime::host;

pub struct Foreign<F> {
    name: &'static str,
    function: F,
    user_data: usize,
}

impl<F: Signature> Foreign<F> {
    pub fn new(name: &'static str, function: F, user_data: *mut c_void) -> Self {
        Self { name, function, user_data: user_data as usize }
    }

    /// # Safety
    /// The arguments are as the header describes them, and the user has kept the callback and its data valid.
    pub unsafe fn call(&self, arguments: F::Arguments) -> i32 {
        // SAFETY: promised by the caller.
        host::call_back(self.name, || unsafe { self.function.call(arguments, self.user_data as *mut c_void) })
    }
}

/// A C function that takes `user_data` last, and returns a status.
pub trait Signature: Copy {
    /// The arguments before `user_data`, as a tuple.
    type Arguments: Copy;
    unsafe fn call(self, arguments: Self::Arguments, user_data: *mut c_void) -> i32;
}

macro_rules! signatures {
    ($(($($type:ident $index:tt),*))*) => {$(
        impl<$($type: Copy),*> Signature for unsafe extern "C" fn($($type,)* *mut c_void) -> i32 {
            type Arguments = ($($type,)*);

            unsafe fn call(self, _arguments: Self::Arguments, user_data: *mut c_void) -> i32 {
                // SAFETY: the two conventions differ only in that the second lets a C++ function throw.
                unsafe {
                    let function: unsafe extern "C-unwind" fn($($type,)* *mut c_void) -> i32 =
                        std::mem::transmute(self);
                    function($(_arguments.$index,)* user_data)
                }
            }
        }
    )*};
}

signatures! {
    ()
    (A 0)
    (A 0, B 1)
    (A 0, B 1, C 2)
    (A 0, B 1, C 2, D 3)
    (A 0, B 1, C 2, D 3, E 4)
    (A 0, B 1, C 2, D 3, E 4, F 5)
}
