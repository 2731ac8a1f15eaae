//! What else is in the process: the host's program and its libraries.

use std::ffi::CString;

/// The address of a function that the host may be linked with, statically or not, and else null.
/// Stable Rust has no other way to make a weak reference than assembly.
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
macro_rules! weak_symbol {
    ($name:literal) => {{
        let address: *mut std::ffi::c_void;
        #[allow(unused_unsafe)]
        // SAFETY: this reads an entry of the global offset table.
        unsafe {
            std::arch::asm!(
                concat!(".weak ", $name),
                concat!("mov {}, qword ptr [rip + ", $name, "@GOTPCREL]"),
                out(reg) address,
                options(pure, readonly, nostack, preserves_flags),
            );
        }
        address
    }};
}

#[cfg(not(all(target_os = "linux", target_arch = "x86_64")))]
macro_rules! weak_symbol {
    ($name:literal) => {
        std::ptr::null_mut::<std::ffi::c_void>()
    };
}

pub(super) use weak_symbol;

/// The program, or a shared library.
pub struct Object {
    pub path: CString,
    /// What it needs in each thread, with its alignment.
    pub thread_local_bytes: usize,
}

#[cfg(target_os = "linux")]
pub fn objects() -> Vec<Object> {
    use std::ffi::{CStr, c_int, c_void};

    unsafe extern "C" fn note(info: *mut libc::dl_phdr_info, _: usize, objects: *mut c_void) -> c_int {
        // SAFETY: the loader describes one object, and passes on the vector below.
        unsafe {
            let segments = std::slice::from_raw_parts((*info).dlpi_phdr, (*info).dlpi_phnum.into());
            let locals = segments.iter().filter(|segment| segment.p_type == libc::PT_TLS);
            (*objects.cast::<Vec<Object>>()).push(Object {
                path: CStr::from_ptr((*info).dlpi_name).into(),
                thread_local_bytes: locals.map(|segment| (segment.p_memsz + segment.p_align) as usize).sum(),
            });
        }
        0
    }
    let mut objects = vec![];
    // SAFETY: `note` takes its last argument for this vector.
    unsafe { libc::dl_iterate_phdr(Some(note), (&raw mut objects).cast()) };
    objects
}

#[cfg(not(target_os = "linux"))]
pub fn objects() -> Vec<Object> {
    vec![]
}
