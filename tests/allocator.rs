//! The library's own count of bytes against the allocator's. It is one test, because the count is global.

use std::alloc::{GlobalAlloc, Layout, System};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use hsssolve::dense::{Matrix, Scalar};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::*;

mod support;
use support::cases::*;
use support::handle::{Handle, outcome};
use support::scene::Scene;
use support::series::{ring, tm};

static LIVE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: it passes each request on to the system.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // The page-aligned blocks are the threads' buffers for packing products, which stay mostly untouched.
        let size = if layout.align() < 4096 { layout.size() } else { 0 };
        PEAK.fetch_max(LIVE.fetch_add(size, Relaxed) + size, Relaxed);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        LIVE.fetch_sub(if layout.align() < 4096 { layout.size() } else { 0 }, Relaxed);
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// What `work` leaves allocated, and the most that it held.
fn measure(work: impl FnOnce()) -> (f64, f64) {
    let before = LIVE.load(Relaxed);
    PEAK.store(before, Relaxed);
    work();
    (LIVE.load(Relaxed) as f64 - before as f64, (PEAK.load(Relaxed) - before) as f64)
}

fn counts_agree<T: Scalar>(case: &Case<T>) {
    let (mut handle, mut estimate) = (Handle::new(case, 1e-10), 0);
    outcome(hss_estimate_memory(handle.get(), Some(&mut estimate))).unwrap();
    // A factored solver also holds the product for refinement, which `hss_apply` builds alone.
    let (product, _) = measure(|| drop(handle.apply(HSS_NO_TRANS, Matrix::zeros(case.size(), 1)).unwrap()));
    handle.set_matrix(case);
    let (kept, peak) = measure(|| handle.factor().unwrap());
    let coefficients: usize = case.coefficients.iter().map(|values| size_of_val(&values[..])).sum();
    let (claimed, found) = (handle.stat(HSS_STAT_FACTOR_BYTES), kept - product + coefficients as f64);
    if handle.stat(HSS_STAT_PASSES) > 1.0 {
        // The passes need a part of the product too.
        assert!((found..found + product).contains(&claimed), "{claimed} bytes claimed, and {found} found");
    } else if handle.stat(HSS_STAT_PATH) == HSS_PATH_GRID.into() {
        assert!((claimed / found - 1.0).abs() < 0.01, "{claimed} bytes claimed, and {found} found");
    } else {
        // The factor and the product share their skeletons.
        assert!((found..kept).contains(&claimed), "{claimed} bytes claimed, of {kept}");
    }
    assert!((0.8..1.6).contains(&(estimate as f64 / peak)), "{estimate} bytes estimated, and {peak} held");
}

fn false_lengths_take_no_memory() {
    let whole =
        std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format1/entries.hss")).unwrap();
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("false length");
    let words = whole.as_chunks::<8>().0;
    for word in (3..words.len()).filter(|&i| (2..1 << 20).contains(&u64::from_le_bytes(words[i]))).step_by(7)
    {
        let mut bytes = whole[..whole.len() - 4].to_vec();
        bytes[8 * word..][..8].copy_from_slice(&(1u64 << 27).to_le_bytes());
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        std::fs::write(&path, bytes).unwrap();
        let (left, peak) =
            measure(|| assert_eq!(Handle::<f64>::load(&path).err().unwrap().0, HSS_ERR_FORMAT));
        // Starting the threads tries out the room for their buffers, and gives it back at once.
        assert!(left < 1e5 && peak < 6e8, "word {word}: {peak} bytes held, and {left} left");
    }
}

/// All their fields at once would take over twice the limit.
fn a_gradient_of_many_sources_keeps_to_the_limit() {
    const LIMIT: i64 = 24 << 20;
    let (sources, receivers) = (ring(0.3, 600, 0.0), ring(0.4, 601, 0.001));
    let weights = Matrix::random(receivers.len(), sources.len(), &mut hsssolve::dense::random(1));
    let image = [0, 1].map(|part| Matrix::from_fn(9, 9, |i, j| tm(1.1 + 0.01 * (i * j) as f64)[part]));
    let mut scene = Scene::create(20.0, [-0.5, 0.5, -0.5, 0.5]).unwrap().spacing(0.02);
    outcome(hss_scene_set_threads(scene.get(), 2)).unwrap();
    outcome(hss_scene_set_memory_limit(scene.get(), LIMIT)).unwrap();
    scene.set_pixels(&image).unwrap();
    let (_, peak) = measure(|| {
        scene.gradient((&sources, HSS_TOTAL_FIELD, &receivers), &weights, [9, 9]).unwrap();
    });
    let fields = 16.0 * scene.stat(HSS_SCENE_STAT_UNKNOWNS) * scene.stat(HSS_SCENE_STAT_SOLVES);
    assert!(
        peak < LIMIT as f64 && fields > 2.0 * LIMIT as f64,
        "{peak} bytes at the peak, {fields} in the fields"
    );
}

#[test]
fn the_counts_are_true() {
    let (left, _) = measure(|| {
        [rough_laplace(330), variable_laplace(260), constant_laplace(500), curve(30_000)]
            .iter()
            .for_each(counts_agree);
        counts_agree(&scatterer(250, 20.0));
    });
    assert!(left < 1e5, "{left} bytes leak");
    false_lengths_take_no_memory();
    a_gradient_of_many_sources_keeps_to_the_limit();
}
