//! The constants of the C interface.

/// Statuses. `hss_last_error` has the cause of a failure.
pub const HSS_OK: i32 = 0;
pub const HSS_ERR_ARGUMENT: i32 = 1;
pub const HSS_ERR_STATE: i32 = 2;
pub const HSS_ERR_CALLBACK: i32 = 3;
pub const HSS_ERR_NOT_FINITE: i32 = 4;
pub const HSS_ERR_SINGULAR: i32 = 5;
pub const HSS_ERR_ACCURACY: i32 = 6;
pub const HSS_ERR_MEMORY: i32 = 7;
pub const HSS_ERR_CANCELLED: i32 = 8;
pub const HSS_ERR_IO: i32 = 9;
pub const HSS_ERR_FORMAT: i32 = 10;
pub const HSS_ERR_UNSUPPORTED: i32 = 11;
pub const HSS_ERR_INTERNAL: i32 = 12;

/// Scalars: `double` and `double _Complex`.
pub const HSS_REAL: i32 = 0;
pub const HSS_COMPLEX: i32 = 1;

/// Operations.
pub const HSS_NO_TRANS: i32 = 0;
pub const HSS_TRANS: i32 = 1;
pub const HSS_CONJ_TRANS: i32 = 2;

/// Methods.
pub const HSS_METHOD_AUTO: i32 = 0;
pub const HSS_METHOD_DENSE_BLOCK: i32 = 1;
pub const HSS_METHOD_COMPRESSED_BLOCK: i32 = 2;

/// Families of Green's functions.
pub const HSS_LAPLACE: i32 = 0;
pub const HSS_HELMHOLTZ: i32 = 1;
pub const HSS_YUKAWA: i32 = 2;
pub const HSS_LAPLACE_3D: i32 = 3;
pub const HSS_YUKAWA_3D: i32 = 4;

/// Krylov methods.
pub const HSS_GMRES: i32 = 0;
pub const HSS_BICGSTAB: i32 = 1;

/// Statistics. `hss_get_stat` describes them.
pub const HSS_STAT_FACTOR_BYTES: i32 = 0;
pub const HSS_STAT_ERROR_ESTIMATE: i32 = 1;
pub const HSS_STAT_PASSES: i32 = 2;
pub const HSS_STAT_PATH: i32 = 3;
pub const HSS_STAT_COMPRESSED_BYTES: i32 = 4;
pub const HSS_STAT_UNKNOWNS: i32 = 5;
pub const HSS_STAT_SCALAR: i32 = 6;
pub const HSS_STAT_PIVOTED: i32 = 7;
pub const HSS_STAT_FULLY_CHECKED: i32 = 8;
pub const HSS_STAT_ATTEMPTS: i32 = 9;

/// Checks of the general path. `hss_set_check` describes them.
pub const HSS_CHECK_AUTO: i32 = 0;
pub const HSS_CHECK_SAMPLED: i32 = 1;
pub const HSS_CHECK_FULL: i32 = 2;

/// Paths: a translation-invariant kernel on a grid, or anything else.
pub const HSS_PATH_GRID: i32 = 0;
pub const HSS_PATH_GENERAL: i32 = 1;

/// Flags of a callback, to be added together.
pub const HSS_SYMMETRIC: i32 = 1;
pub const HSS_TRANSLATION_INVARIANT: i32 = 2;
pub const HSS_THREAD_SAFE: i32 = 4;
pub const HSS_ONE_BASED: i32 = 8;
