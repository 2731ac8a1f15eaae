//! Saved factors.

use std::fs;
use std::path::{Path, PathBuf};

use hsssolve::dense::{self, Complex, Scalar};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::hss_set_green_kernel;
use hsssolve::plan::Crossover;
use rand::RngExt;

use crate::grid::{MODES, levels_with, with_crossover};
use crate::support::cases::*;
use crate::support::handle::{Handle, outcome, refused};
use crate::support::media::{Medium, Rule, silicon_disk};
use crate::support::systems::{FREE, Offset, System, cells, dipole, screened};
use crate::support::truth::{OPS, Truth, vectors};

/// The matrices of the files in `tests/format1`, at `STORED_TOLERANCE`. Neither may ever change.
fn stored_real() -> [(&'static str, Case<f64>); 4] {
    let hilbert = Case::kernel(points(130, |i| [i as f64]), 0, |t, s| 1.0 / (t[0] - s[0])).with("a", |_| 0.0);
    [
        ("grid", variable_laplace(16)),
        ("entries", curve(130)),
        ("pivoted", hilbert),
        ("modal", lopsided([9, 19])),
    ]
}

fn stored_complex() -> [(&'static str, Case<Complex>); 2] {
    let on_points = Case::kernel(sphere(70), HSS_SYMMETRIC, |t, s| helmholtz(distance(t, s)) / 50.0)
        .with("b", |[x, ..]| x.into());
    [("unsymmetric", lopsided([9, 19])), ("points", on_points)]
}

const STORED_TOLERANCE: f64 = 1e-4;

fn stored(format: usize, name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/format{format}/{name}.hss"))
}

pub fn scratch(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    drop(fs::remove_dir_all(&folder));
    fs::create_dir_all(&folder).unwrap();
    folder
}

/// A factor that holds every form of block, although it is tiny. Only the one of that name is modal.
fn tiny<T: Scalar>(name: &str, case: &Case<T>) -> Handle<T> {
    let (interface, modes) = if name == "modal" { (45, 900) } else { (16, 0) };
    with_crossover(
        case,
        STORED_TOLERANCE,
        Crossover { dense: 38, low_rank: 60, pivoted: 200, interface, modes },
    )
    .factored()
}

#[test]
fn a_loaded_factor_gives_the_same_bits() {
    fn test<T: Scalar>((name, case): (&str, Case<T>)) {
        let (saved, path, f) =
            (tiny(name, &case), scratch(name).join("façade 1.hss"), vectors::<T>(&case.geometry));
        saved.save(&path).unwrap();
        let loaded = Handle::<T>::load(&path).unwrap();
        for op in OPS {
            assert!(
                loaded.apply_inverse(op, f.clone()).unwrap() == saved.apply_inverse(op, f.clone()).unwrap()
            );
            assert!(loaded.solve(op, f.clone()).unwrap() == saved.solve(op, f.clone()).unwrap());
        }
        for stat in [
            HSS_STAT_ERROR_ESTIMATE,
            HSS_STAT_PASSES,
            HSS_STAT_PIVOTED,
            HSS_STAT_PATH,
            HSS_STAT_UNKNOWNS,
            HSS_STAT_SCALAR,
        ] {
            assert_eq!(loaded.stat(stat), saved.stat(stat));
        }
        loaded.save(&path.with_extension("again")).unwrap();
        assert!(fs::read(&path).unwrap() == fs::read(path.with_extension("again")).unwrap());
    }
    stored_real().into_iter().for_each(test);
    stored_complex().into_iter().for_each(test);
}

#[test]
fn a_built_in_kernel_comes_back_with_its_file() {
    let (grid, path) = (square([21; 2]), scratch("green").join("factor"));
    let (mut saved, x) = (Handle::<Complex>::blank(&grid), vectors(&grid));
    outcome(hss_set_green_kernel(saved.edit(), HSS_HELMHOLTZ, 5.0, 0.1, 8)).unwrap();
    refused(saved.save(&path), HSS_ERR_STATE, "no factor");
    saved.factor().and_then(|()| saved.save(&path)).unwrap();
    let mut loaded = Handle::<Complex>::load(&path).unwrap();
    assert!(loaded.field(&[[2.0, 1.0]], &x).unwrap() == saved.field(&[[2.0, 1.0]], &x).unwrap());
    loaded.factor().unwrap();
    assert!(loaded.solve(HSS_NO_TRANS, x.clone()).unwrap() == saved.solve(HSS_NO_TRANS, x).unwrap());
}

#[test]
fn files_of_format_1_open() {
    fn test<T: Scalar>((name, case): (&str, Case<T>)) {
        let (truth, mut loaded) = (Truth::of(&case), Handle::load(&stored(1, name)).unwrap());
        truth.check_inverse(&loaded, STORED_TOLERANCE);
        truth.check_product(&loaded, STORED_TOLERANCE);
        truth.check_determinant(&loaded, 100.0 * STORED_TOLERANCE);
        assert!(
            truth.backward_error(HSS_NO_TRANS, &loaded.solve(HSS_NO_TRANS, truth.f.clone()).unwrap())
                <= 10.0 * STORED_TOLERANCE
        );
        refused(loaded.factor(), HSS_ERR_STATE, "no kernel");
        truth.check_inverse(&loaded, STORED_TOLERANCE);
    }
    stored_real().into_iter().for_each(test);
    stored_complex().into_iter().for_each(test);
    assert_eq!(Handle::<f64>::load(&stored(1, "pivoted")).unwrap().stat(HSS_STAT_PIVOTED), 1.0);
    assert_eq!(levels_with(&Handle::<f64>::load(&stored(1, "modal")).unwrap(), MODES), 2);
}

#[test]
fn files_of_format_2_open() {
    /// A coarse factor of single precision, at 1e-10. Its matrix may never change.
    fn test<T: Scalar>(name: &str, family: i32, sign: f64) {
        let (grid, n) = (square([36; 2]), 36 * 36);
        let b = (0..n).map(|i| T::real(sign * (60.0 + 30.0 * grid.point(i)[0]))).collect();
        let mut fresh = Handle::<T>::blank(&grid);
        outcome(hss_set_green_kernel(fresh.edit(), family, 10.0, 0.0, 10)).unwrap();
        fresh.set_coefficients(&[vec![], b, vec![]]).unwrap();
        let matrix = fresh.apply(HSS_NO_TRANS, dense::Matrix::identity(n)).unwrap();
        let (truth, loaded) =
            (Truth::from_entries(&grid, |i, j| matrix[(i, j)]), Handle::<T>::load(&stored(2, name)).unwrap());
        assert!(loaded.stat(HSS_STAT_PASSES) > 1.0);
        truth.check_inverse(&loaded, 1e-10);
        truth.check_determinant(&loaded, 1e-7);
        assert!(truth.residual(HSS_TRANS, &loaded.solve(HSS_TRANS, truth.f.clone()).unwrap()) <= 1e-10);
    }
    test::<Complex>("waves", HSS_HELMHOLTZ, -1.0);
    test::<f64>("screened", HSS_LAPLACE, 1.0);
    let [_, (name, case)] = stored_complex();
    Truth::of(&case).check_inverse(&Handle::load(&stored(2, name)).unwrap(), STORED_TOLERANCE);
}

#[test]
fn files_of_format_3_open() {
    // Neither matrix may ever change. The first has rows in unlike units, and the second does not compress.
    let line = |n: usize| points(n, |i| [i as f64]);
    let unit = |[x, ..]: Point| 10f64.powi(2 * (x as i32 % 5));
    let scaled = Case::kernel(line(300), 0, |t, s| (-(t[0] - s[0]).abs() / 50.0).exp())
        .with("b", unit)
        .with("a", |point| 2.0 * unit(point));
    let whole = Case::kernel(line(100), 0, |t, s| (t[0] * s[0] + t[0]).sin() / 40.0);
    for (name, case, pivoted) in [("scaled", scaled, 0.0), ("whole", whole, 1.0)] {
        let (truth, loaded) = (Truth::of(&case), Handle::<f64>::load(&stored(3, name)).unwrap());
        truth.check_inverse(&loaded, 1e-10);
        truth.check_product(&loaded, 1e-10);
        truth.check_determinant(&loaded, 1e-7);
        assert_eq!([HSS_STAT_PIVOTED, HSS_STAT_FULLY_CHECKED].map(|stat| loaded.stat(stat)), [pivoted, 1.0]);
    }
}

#[test]
fn files_of_format_5_open() {
    // The matrix may never change.
    let truth = Medium::new(36, 2.2, silicon_disk).truth(Rule::BuiltIn);
    let loaded = Handle::<Complex>::load(&stored(5, "deflated")).unwrap();
    assert!(loaded.report().contains("8 slow modes"));
    truth.check_worst(&loaded, 1e-8);
    truth.check_determinant(&loaded, 1e-4);
}

#[test]
fn files_of_format_6_open() {
    // None of these matrices may ever change.
    let block =
        |[x, y]: Offset, i: usize, j: usize| Complex::new(f64::from(i == j) + 0.3 * x, y * i as f64 / 9.0);
    let flags = HSS_TRANSLATION_INVARIANT;
    let dipoles = System::new(cells([13, 11], 2, FREE), CONVOLUTION, dipole(4.0)).with('c', block);
    let mirror = System::new(cells([18, 14], 1, [Some(0.8), None]), flags, screened(11.0))
        .with_image(screened(9.0))
        .with('b', |at, i, j| 40.0 * block(at, i, j));
    let cloud =
        System { as_points: true, ..System::new(cells([8, 6], 3, FREE), 0, screened(1.0)).with('a', block) };
    for (name, system) in [("dipoles", dipoles), ("mirror", mirror), ("cloud", cloud)] {
        let (truth, loaded) = (system.truth(), Handle::load(&stored(6, name)).unwrap());
        assert_eq!(loaded.stat(HSS_STAT_COMPONENTS), system.grid.components as f64);
        truth.check_worst(&loaded, STORED_TOLERANCE);
        truth.check_product(&loaded, STORED_TOLERANCE);
        truth.check_determinant(&loaded, 100.0 * STORED_TOLERANCE);
    }
}

#[test]
fn a_failed_save_leaves_the_old_file() {
    let (handle, folder) = (tiny("curve", &curve(150)), scratch("failed"));
    refused(handle.save(&folder.join("absent/factor")), HSS_ERR_IO, "absent");
    refused(handle.save(&folder), HSS_ERR_IO, "not a regular file");
    refused(Handle::<f64>::load(&folder.join("absent")), HSS_ERR_IO, "absent");
    refused(Handle::<f64>::load(&folder), HSS_ERR_IO, "not a regular file");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}

/// Makes the last four bytes the checksum of the others.
fn reseal(bytes: &mut [u8]) {
    let (body, checksum) = bytes.split_at_mut(bytes.len() - 4);
    checksum.copy_from_slice(&crc32fast::hash(body).to_le_bytes());
}

#[test]
fn damaged_files_are_refused() {
    let (whole, path) = (fs::read(stored(1, "grid")).unwrap(), scratch("damaged").join("factor"));
    let load = |bytes: &[u8]| fs::write(&path, bytes).map(|()| Handle::<f64>::load(&path)).unwrap();
    for length in [0, 7, 19, 20, 1000, whole.len() - 1] {
        refused(load(&whole[..length]), HSS_ERR_FORMAT, "factor");
    }
    refused(load(&[&whole[..], &[0]].concat()), HSS_ERR_FORMAT, "checksum");
    let mut newer = whole.clone();
    newer[8] = 99;
    reseal(&mut newer);
    refused(load(&newer), HSS_ERR_FORMAT, "version 99");
}

#[test]
fn seeded_mutations_never_give_a_wrong_answer() {
    fn test<T: Scalar>((name, case): (&str, Case<T>)) {
        let (whole, path) =
            (fs::read(stored(1, name)).unwrap(), scratch(&format!("mutated {name}")).join("factor"));
        let (mut random, truth) = (dense::random(1), Truth::of(&case));
        // Most words are matrix entries, so most mutations aim at the small integers that hold the structure.
        let words = whole.as_chunks::<8>().0;
        let structure: Vec<usize> =
            (3..words.len()).filter(|&i| (1..1 << 20).contains(&u64::from_le_bytes(words[i]))).collect();
        for round in 0..400 {
            let word = if round % 4 == 0 {
                random.random_range(3..words.len())
            } else {
                structure[random.random_range(0..structure.len())]
            };
            let old = u64::from_le_bytes(words[word]);
            let new = [
                old ^ 1 << random.random_range(0..64),
                old.wrapping_add(1),
                old.wrapping_sub(1),
                u64::MAX,
                !old >> 30,
            ][round % 5];
            let mut bytes = whole.clone();
            bytes[8 * word..][..8].copy_from_slice(&new.to_le_bytes());
            if round % 8 == 0 && new != old {
                fs::write(&path, &bytes).unwrap();
                refused(Handle::<T>::load(&path), HSS_ERR_FORMAT, "checksum");
            }
            reseal(&mut bytes);
            fs::write(&path, &bytes).unwrap();
            match Handle::<T>::load(&path) {
                // What is left is harmless, such as the last digits of an entry.
                Ok(loaded) => assert!(
                    truth.backward_error(
                        HSS_NO_TRANS,
                        &loaded.apply_inverse(HSS_NO_TRANS, truth.f.clone()).unwrap()
                    ) < 0.1
                ),
                Err((status, message)) => {
                    assert_eq!(status, HSS_ERR_FORMAT, "{name}, word {word}: {message}")
                }
            }
        }
    }
    stored_real().into_iter().for_each(test);
    stored_complex().into_iter().for_each(test);
}
