//! The constants of the C interface. The first of each group also has the group's heading.

/// Statuses. `hss_last_error` has the cause of a failure.
///
/// The call succeeded, and its promises hold.
pub const HSS_OK: i32 = 0;
/// An argument is NULL, out of range or at odds with the others, or a flag or a product is false.
pub const HSS_ERR_ARGUMENT: i32 = 1;
/// The call needs a matrix, a factor or a compressed matrix that the solver does not have.
pub const HSS_ERR_STATE: i32 = 2;
/// A callback returned a failure, or threw a C++ exception.
pub const HSS_ERR_CALLBACK: i32 = 3;
/// An input or a callback's value is NaN or infinite, or a result overflows.
pub const HSS_ERR_NOT_FINITE: i32 = 4;
/// The matrix is singular, or too ill-conditioned to factor in double precision.
pub const HSS_ERR_SINGULAR: i32 = 5;
/// The result cannot be brought within the promised bound.
pub const HSS_ERR_ACCURACY: i32 = 6;
/// The call would pass your memory limit or the system's, or its threads cannot start.
pub const HSS_ERR_MEMORY: i32 = 7;
/// The progress callback cancelled the call.
pub const HSS_ERR_CANCELLED: i32 = 8;
/// A file cannot be read or written, or MPI itself fails.
pub const HSS_ERR_IO: i32 = 9;
/// A file is damaged, is no saved factor, or has a later format.
pub const HSS_ERR_FORMAT: i32 = 10;
/// The call does not serve this kind of tree or matrix.
pub const HSS_ERR_UNSUPPORTED: i32 = 11;
/// A bug in hsssolve stopped the call.
pub const HSS_ERR_INTERNAL: i32 = 12;

/// Scalar types, for `hss_solver_create`.
///
/// A scalar is a `double`.
pub const HSS_REAL: i32 = 0;
/// A scalar is a `double _Complex`: two doubles, with the real part first.
pub const HSS_COMPLEX: i32 = 1;

/// Operations, for the argument `op`.
///
/// The matrix itself.
pub const HSS_NO_TRANS: i32 = 0;
/// Its transpose, with no conjugate.
pub const HSS_TRANS: i32 = 1;
/// Its conjugate transpose. For a real solver that is the transpose.
pub const HSS_CONJ_TRANS: i32 = 2;

/// Methods of the grid path, for `hss_set_method`. All keep the same promises.
///
/// The default: the cheapest factor, which may be a coarse one that takes a few passes for each solve.
pub const HSS_METHOD_AUTO: i32 = 0;
/// A direct factor, meant for one pass, with no HSS matrices in its blocks. It costs O(N^1.5).
pub const HSS_METHOD_DENSE_BLOCK: i32 = 1;
/// A direct factor whose blocks are HSS matrices as soon as those are smaller. It costs O(N).
pub const HSS_METHOD_COMPRESSED_BLOCK: i32 = 2;

/// Green's functions of the distance r, for `hss_set_green_kernel`.
///
/// `-ln(r) / (2 pi)`. It ignores k.
pub const HSS_LAPLACE: i32 = 0;
/// `(i/4) H0(kr)`, which is outgoing. It needs a complex solver, `k_re >= 0`, `k_im >= 0` and `k != 0`.
pub const HSS_HELMHOLTZ: i32 = 1;
/// `K0(kr) / (2 pi)`. It needs `k_re > 0`.
pub const HSS_YUKAWA: i32 = 2;
/// `1 / (4 pi r)`, between points of the plane. It ignores k.
pub const HSS_LAPLACE_3D: i32 = 3;
/// `exp(-kr) / (4 pi r)`, between points of the plane. It needs `k_re > 0`.
pub const HSS_YUKAWA_3D: i32 = 4;

/// Krylov methods, for `hss_set_krylov`.
///
/// Restarted GMRES, the default. It takes the fewest products, and keeps a vector for each step.
pub const HSS_GMRES: i32 = 0;
/// BiCGStab. It keeps about ten vectors, and ignores `restart`.
pub const HSS_BICGSTAB: i32 = 1;

/// Statistics, for `hss_get_stat`. Those that speak of the factor need one.
///
/// The bytes of the factor: all that `hss_apply_inverse` needs.
pub const HSS_STAT_FACTOR_BYTES: i32 = 0;
/// The backward error that the factor's check found, relative to `|A| |x| + |f|`.
pub const HSS_STAT_ERROR_ESTIMATE: i32 = 1;
/// How often `hss_apply_inverse` goes through the factor. A direct one mostly takes one pass.
pub const HSS_STAT_PASSES: i32 = 2;
/// The path that built the factor: `HSS_PATH_GRID` or `HSS_PATH_GENERAL`.
pub const HSS_STAT_PATH: i32 = 3;
/// The bytes of the compressed matrix. It needs `hss_compress`.
pub const HSS_STAT_COMPRESSED_BYTES: i32 = 4;
/// N, the number of unknowns.
pub const HSS_STAT_UNKNOWNS: i32 = 5;
/// The scalar type: `HSS_REAL` or `HSS_COMPLEX`.
pub const HSS_STAT_SCALAR: i32 = 6;
/// 1 for the larger, pivoted factor of a matrix that is ill-conditioned or hardly compresses, else 0.
pub const HSS_STAT_PIVOTED: i32 = 7;
/// 1 if the factor's check saw every entry of the matrix, and 0 if it sampled them. On the grid path it is 1
/// for a built-in kernel, with `HSS_CHECK_FULL`, or up to 512 unknowns.
pub const HSS_STAT_FULLY_CHECKED: i32 = 8;
/// How often the factorization started before the factor passed its check.
pub const HSS_STAT_ATTEMPTS: i32 = 9;
/// dim, the number of coordinates of a point. It is 2 on a grid.
pub const HSS_STAT_DIMENSION: i32 = 10;
/// The first unknown that this rank's arrays hold, counting from 0. Without MPI it is 0.
pub const HSS_STAT_FIRST_UNKNOWN: i32 = 11;
/// How many unknowns this rank's arrays hold. Without MPI it is N.
pub const HSS_STAT_OWN_UNKNOWNS: i32 = 12;
/// The messages that this rank has sent for all solvers of the tree. Without MPI it is 0.
pub const HSS_STAT_MESSAGES_SENT: i32 = 13;
/// The bytes in those messages.
pub const HSS_STAT_BYTES_SENT: i32 = 14;
/// `nx` of the grid, or 0 if the tree is no grid.
pub const HSS_STAT_GRID_NX: i32 = 15;
/// `ny` of the whole grid, or 0 if the tree is no grid.
pub const HSS_STAT_GRID_NY: i32 = 16;
/// The number of unknowns at each point.
pub const HSS_STAT_COMPONENTS: i32 = 17;

/// Checks of the general path, for `hss_set_check`.
///
/// The default. On the general path it is full with a product, up to 12,000 unknowns, or if a sample
/// saves little. Else it is sampled.
pub const HSS_CHECK_AUTO: i32 = 0;
/// Reads some whole rows and columns, in O(N) time.
pub const HSS_CHECK_SAMPLED: i32 = 1;
/// Uses the product of `hss_set_product`, or else reads all N^2 entries, in O(N) memory.
pub const HSS_CHECK_FULL: i32 = 2;

/// Paths, as `HSS_STAT_PATH` gives them.
///
/// For a built-in kernel, or one with `HSS_TRANSLATION_INVARIANT` on a grid. It has an exact FFT product.
pub const HSS_PATH_GRID: i32 = 0;
/// For every other matrix.
pub const HSS_PATH_GENERAL: i32 = 1;

/// Flags of a callback, to be added together, or 0 for none. The first two are spot-checked.
///
/// `K(p, q)` is the transpose of `K(q, p)`, or for entries and products `A` is its own transpose. Nothing is conjugated.
pub const HSS_SYMMETRIC: i32 = 1;
/// `K(p, q)` depends only on `p - q`. On a grid this chooses the grid path, and elsewhere it is ignored.
pub const HSS_TRANSLATION_INVARIANT: i32 = 2;
/// The solver's threads may call the callback, several at once.
pub const HSS_THREAD_SAFE: i32 = 4;
/// The indices that the callback gets start at 1, and not at 0.
pub const HSS_ONE_BASED: i32 = 8;
