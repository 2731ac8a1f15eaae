//! The cores that the workers may run on.
//!
//! Linux keeps a set of cores for each thread, none for the process, and a new thread inherits its maker's.
//! An OpenMP runtime that binds threads narrows the first one to a single place, perhaps before this library
//! is loaded. What the process was given then survives only in that runtime's list of places.

use std::ffi::{CStr, c_int, c_void};
use std::mem::transmute;

use super::loaded::{self, weak_symbol};

/// Linux numbers at most 8192 cores, which is more than a `cpu_set_t` holds.
const WORDS: usize = 8192 / 64;
/// OpenMP binds threads only if one of these variables is set.
const BINDINGS: [&str; 4] = ["OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY"];

#[derive(Clone)]
pub struct Cores(pub [u64; WORDS]);

impl Cores {
    /// Those of this thread, of the process's first thread and of OpenMP's places. Some OpenMP runtimes bind
    /// a thread that asks them anything, so this must not be one of the host's.
    pub fn of_process() -> Self {
        let mut cores = Self([0; WORDS]);
        cores.add_thread(0);
        cores.add_thread(std::process::id() as c_int);
        if BINDINGS.iter().all(|name| std::env::var_os(name).is_none()) {
            return cores;
        }
        // A runtime that starts only when it is asked takes this thread's cores for the process's.
        cores.occupy();
        cores.add_places([weak_symbol!("omp_get_place_num_procs"), weak_symbol!("omp_get_place_proc_ids")]);
        // A runtime that came with a plugin or a Python extension is visible only through its own handle.
        for object in loaded::objects() {
            let name = object.path.to_bytes().rsplit(|&byte| byte == b'/').next().unwrap_or_default();
            if ["libgomp", "libomp", "libiomp"].iter().any(|start| name.starts_with(start.as_bytes())) {
                cores.add_places_of(&object.path);
            }
        }
        cores
    }

    /// Every core that Linux can number. A thread that occupies them gets those of its cgroup.
    pub fn all() -> Self {
        Self([u64::MAX; WORDS])
    }

    /// Lets this thread run on all of them. If the system refuses, it stays where it is.
    pub fn occupy(&self) {
        // SAFETY: the size is that of the set.
        #[cfg(target_os = "linux")]
        unsafe {
            libc::sched_setaffinity(0, size_of_val(&self.0), self.0.as_ptr().cast());
        }
    }

    pub fn count(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// The cores that are left for one process if each is divided among those of `all` that may run on it.
    pub fn share_among(&self, all: &[Self]) -> f64 {
        let has = |cores: &Self, core: usize| cores.0[core / 64] >> (core % 64) & 1 == 1;
        let users = |core: usize| all.iter().filter(|cores| has(cores, core)).count().max(1);
        (0..64 * WORDS).filter(|&core| has(self, core)).map(|core| 1.0 / users(core) as f64).sum()
    }

    fn add_thread(&mut self, id: c_int) {
        let mut words = [0; WORDS];
        // SAFETY: the size is that of the set.
        #[cfg(target_os = "linux")]
        unsafe {
            libc::sched_getaffinity(id, size_of_val(&words), words.as_mut_ptr().cast());
        }
        self.0.iter_mut().zip(words).for_each(|(word, more): (_, u64)| *word |= more);
    }

    fn add_places_of(&mut self, runtime: &CStr) {
        let names = [c"omp_get_place_num_procs", c"omp_get_place_proc_ids"];
        // SAFETY: nothing new is loaded, and the handle keeps the library in place while it is asked.
        unsafe {
            let library = libc::dlopen(runtime.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
            if !library.is_null() {
                self.add_places(names.map(|name| libc::dlsym(library, name.as_ptr())));
                libc::dlclose(library);
            }
        }
    }

    /// Takes the addresses of a runtime's two functions, which may be null. The list ends at the first empty
    /// place, because a static link may leave out `omp_get_num_places`.
    fn add_places(&mut self, [size, list]: [*mut c_void; 2]) {
        type Size = Option<extern "C" fn(c_int) -> c_int>;
        type List = Option<unsafe extern "C" fn(c_int, *mut c_int)>;
        // SAFETY: OpenMP 4.5 gives the functions these signatures.
        let functions =
            unsafe { (transmute::<*mut c_void, Size>(size), transmute::<*mut c_void, List>(list)) };
        let (Some(size), Some(list)) = functions else { return };
        for place in (0..).take_while(|&place| size(place) > 0) {
            let mut cores = vec![0; size(place) as usize];
            // SAFETY: the list has the size of the place.
            unsafe { list(place, cores.as_mut_ptr()) };
            for core in cores.into_iter().map(|core| core as usize).filter(|&core| core < 64 * WORDS) {
                self.0[core / 64] |= 1 << (core % 64);
            }
        }
    }
}
