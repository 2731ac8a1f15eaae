//! A C string for each thread, which the library lends to the user.
//!
//! `exit` destroys Rust's thread-local values before it runs the `atexit` handlers. A POSIX key outlives
//! those, and its destructor is the C library's own `free`, which is still there after a `dlclose`.

use std::ffi::c_char;
use std::sync::LazyLock;

/// It has no key if the process has used them all up.
pub struct ThreadText(LazyLock<Option<libc::pthread_key_t>>);

impl ThreadText {
    pub const fn new() -> Self {
        Self(LazyLock::new(|| {
            let mut key = 0;
            // SAFETY: every value of the key comes from `malloc`.
            (unsafe { libc::pthread_key_create(&mut key, Some(libc::free)) } == 0).then_some(key)
        }))
    }

    /// Replaces this thread's text. If there is no memory for it, the text is empty.
    pub fn set(&self, text: &str) {
        let Some(key) = *self.0 else { return };
        // SAFETY: `strndup` reads no more than the text, and the key owns its value.
        unsafe {
            let (old, new) =
                (libc::pthread_getspecific(key), libc::strndup(text.as_ptr().cast(), text.len()));
            libc::free(if libc::pthread_setspecific(key, new.cast()) == 0 { old } else { new.cast() });
        }
    }

    /// It is valid until this thread sets the text again, or ends.
    pub fn get(&self) -> *const c_char {
        // SAFETY: the key is never deleted.
        let text = self.0.map(|key| unsafe { libc::pthread_getspecific(key) });
        text.filter(|text| !text.is_null()).map_or(c"".as_ptr(), |text| text.cast())
    }
}
