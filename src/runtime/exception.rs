//! Catches a C++ exception before it reaches the library's frames.
//!
//! Rust's `catch_unwind` aborts on one, and a `try` block in C++ would make every C program link the C++
//! runtime. So this is `catch (...)` as the Itanium C++ ABI defines it: a frame whose personality routine
//! tells the unwinder that it has a handler.
//!
//! `pthread_exit` unwinds too, and can be neither caught nor let through, because the workers borrow from the
//! thread's stack. CPython calls it at exit in a daemon thread that runs a callback. Such a thread sleeps for good.

/// On other platforms an exception ends the process.
#[cfg(not(all(target_os = "linux", target_arch = "x86_64")))]
pub fn catch(callback: &dyn Fn() -> i32) -> Option<i32> {
    Some(callback())
}

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
pub use itanium::catch;

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod itanium {
    use std::ffi::{c_int, c_void};
    use std::mem::transmute;
    use std::time::Duration;

    use crate::loaded::weak_symbol;

    /// An `_Unwind_Exception`.
    type Exception = *mut c_void;
    type Body<'a> = &'a mut dyn FnMut();

    const SEARCH_PHASE: c_int = 1;
    const FORCE_UNWIND: c_int = 8;
    const HANDLER_FOUND: c_int = 6;
    const INSTALL_CONTEXT: c_int = 7;
    const CONTINUE_UNWIND: c_int = 8;
    /// The DWARF number of the register that holds a function's result.
    const RAX: c_int = 0;

    unsafe extern "C" {
        fn _Unwind_SetGR(context: *mut c_void, register: c_int, value: Exception);
        fn _Unwind_DeleteException(exception: Exception);
    }

    /// What the callback returns, or `None` if it throws.
    pub fn catch(callback: &dyn Fn() -> i32) -> Option<i32> {
        let mut status = None;
        let mut body: Body = &mut || status = Some(callback());
        let exception = handler_frame(&mut body, run);
        if !exception.is_null() {
            // SAFETY: it was caught just now, and is not used again.
            unsafe { dispose(exception) };
        }
        status
    }

    extern "C-unwind" fn run(body: &mut Body) -> Exception {
        body();
        std::ptr::null_mut()
    }

    /// Returns `run(body)`. If that throws, the personality routine makes it seem to return the exception.
    // SAFETY: the code keeps to the C calling convention, and describes its one change to the stack.
    #[unsafe(naked)]
    extern "C-unwind" fn handler_frame(
        body: &mut Body,
        run: extern "C-unwind" fn(&mut Body) -> Exception,
    ) -> Exception {
        std::arch::naked_asm!(
            ".pushsection .data.rel.ro.hsssolve_personality, \"aw\"",
            ".balign 8",
            ".Lhsssolve_personality: .quad {personality}",
            ".popsection",
            ".cfi_startproc",
            // The encoding says: a 32-bit relative address of a pointer to the routine.
            ".cfi_personality 0x9b, .Lhsssolve_personality",
            "sub rsp, 8",
            ".cfi_adjust_cfa_offset 8",
            "call rsi",
            "add rsp, 8",
            ".cfi_adjust_cfa_offset -8",
            "ret",
            ".cfi_endproc",
            personality = sym personality,
        )
    }

    /// The unwinder asks twice: whether the frame has a handler, and then where to go on.
    unsafe extern "C" fn personality(
        _version: c_int,
        actions: c_int,
        class: u64,
        exception: Exception,
        context: *mut c_void,
    ) -> c_int {
        if actions & FORCE_UNWIND != 0 {
            loop {
                std::thread::sleep(Duration::MAX);
            }
        }
        // A class names the vendor in four letters, and then the language.
        if class.to_be_bytes()[4..7] != *b"C++" {
            CONTINUE_UNWIND
        } else if actions & SEARCH_PHASE != 0 {
            HANDLER_FOUND
        } else {
            // SAFETY: the context is the unwinder's own. It resumes after the call in `handler_frame`.
            unsafe { _Unwind_SetGR(context, RAX, exception) };
            INSTALL_CONTEXT
        }
    }

    /// Destroys the exception. The C++ runtime does so where it can be found, since it also keeps the count
    /// for `std::uncaught_exceptions`.
    unsafe fn dispose(exception: Exception) {
        // SAFETY: the ABI gives the two functions these signatures.
        unsafe {
            let begin: Option<extern "C" fn(Exception) -> *mut c_void> =
                transmute(weak_symbol!("__cxa_begin_catch"));
            let end: Option<extern "C" fn()> = transmute(weak_symbol!("__cxa_end_catch"));
            if let (Some(begin), Some(end)) = (begin, end) {
                begin(exception);
                end();
            } else {
                _Unwind_DeleteException(exception);
            }
        }
    }
}
