! Each call of the typed interface against the true matrix, and what it refuses.
program calls
  use support
  implicit none

  call real_matrices()
  call loaded_points()
  call coefficients_and_stencils()
  call waves()
  call refusals()
  call remembered_grids()

contains

  subroutine real_matrices()
    type(hss_tree) :: grid, cloud
    type(hss_solver) :: solver, loaded
    real(dp) :: value, phase, x(n)
    integer(int64) :: bytes

    call make_grid(grid)
    call solver%create(grid, HSS_REAL)
    call solver%set_kernel(kernel, HSS_TRANSLATION_INVARIANT + HSS_THREAD_SAFE)
    call solver%set_method(HSS_METHOD_DENSE_BLOCK)
    call solver%set_threads(2)
    call solver%set_expected_solves(5)
    call solver%set_memory_limit(2_int64**33)
    call solver%estimate_memory(bytes)
    call solves(solver, 'a kernel by values')
    call solver%get_stat(HSS_STAT_PATH, value)
    call expect(nint(value) == HSS_PATH_GRID .and. bytes > 0 .and. solver%unknowns() == n, 'the grid path')
    call expect(index(solver%report(), 'skeleton') > 0, 'a report')

    call cloud%create_points(points)
    call solver%create(cloud, HSS_REAL)
    call solver%set_kernel(kernel_block)
    call solves(solver, 'a kernel by blocks')
    call solver%set_entries(entry_at)
    call solves(solver, 'entries by values')
    call solver%set_entries(entry_block)
    call solver%set_proxy(proxy)
    call solver%set_product(own_product)
    call solver%set_check(HSS_CHECK_FULL)
    call solves(solver, 'entries by blocks')
    call solver%get_stat(HSS_STAT_FULLY_CHECKED, value)
    call expect(nint(value) == 1 .and. product_calls > 0, 'a full check with the product')
    call solver%remove_proxy()
    call solver%remove_product()
    proxy_calls = 0
    product_calls = 0
    call solves(solver, 'entries alone')
    call expect(proxy_calls + product_calls == 0, 'no call of what was removed')

    call solver%save('typed.hss  ')
    call loaded%load('typed.hss')
    call loaded%solve(sum(matrix(), 2), x)
    call expect(all(abs(x - 1) < 1d-8), 'a loaded factor solves')
    call loaded%load_with_progress('typed.hss', cancel_at_once, stat, errmsg)
    call expect_failure(HSS_ERR_CANCELLED, 'cancel')
    call loaded%load_with_progress('typed.hss', note_fraction)
    call expect(last_fraction >= 1, 'the progress of a load')
    call loaded%set_progress_all(cancel_at_once)
    call loaded%solve(sum(matrix(), 2), x, stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_CANCELLED, 'cancel')
    call loaded%remove_progress()
    call loaded%log_determinant(value, phase)
    call expect(abs(value - log_determinant(matrix())) < 1d-7 .and. abs(phase) < 1d-7, 'the determinant')
  end subroutine

  subroutine loaded_points()
    type(hss_tree) :: cloud
    type(hss_solver) :: solver
    real(dp) :: space(3, n), targets(3, 1), x(n), u(1)
    integer :: j

    space(:2, :) = points
    space(3, :) = sin(5 * points(1, :))
    targets = 2
    x = cos(3 * points(2, :))
    call cloud%create_points(space)
    call solver%create(cloud, HSS_REAL)
    call solver%set_kernel(kernel)
    call solver%factor()
    call solver%save('typed.hss')
    call solver%load('typed.hss')
    call solver%set_kernel(kernel)
    call solver%evaluate(targets, x, u)
    call expect(abs(u(1) - sum([(kernel(targets(:, 1), space(:, j)) * x(j), j = 1, n)])) < 1d-10, 'a loaded field')
    call solver%evaluate(targets(:2, :), x, u, stat, errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'targets has 2 rows, but must have 3')
  end subroutine

  ! Both ranks, and sections that are not contiguous.
  subroutine solves(solver, what)
    type(hss_solver), intent(inout) :: solver
    character(*), intent(in) :: what
    real(dp) :: f(2, n), x(2 * n, 2), y(n, 2), residual

    f = cos(7 * points)
    x = -1
    call solver%factor()
    call solver%solve(f(2, :), x(::2, 1), residual=residual)
    call expect(norm2(matmul(matrix(), x(::2, 1)) - f(2, :)) < 1d-8 .and. residual < 1d-8, what // ' solves')
    call solver%apply_inverse(transpose(f), x(::2, :), HSS_TRANS)
    call expect(norm2(matmul(transpose(x(::2, :)), matrix()) - f) < 1d-7, what // ' solves the transpose')
    call expect(all(x(2::2, :) < -0.99d0), 'the gaps of a section stay')
    call solver%compress()
    call solver%apply(x(::2, :), y, op=HSS_TRANS)
    call expect(norm2(transpose(y) - f) < 1d-7, what // ' multiplies')
    call solver%solve(x(:n, :0), y(:, :0))
  end subroutine

  ! The matrix is close to the identity, so it needs no pivots.
  real(dp) function log_determinant(given)
    real(dp), intent(in) :: given(:, :)
    real(dp), allocatable :: a(:, :)
    integer :: i, j

    allocate (a, source=given)
    log_determinant = 0
    do i = 1, n
      log_determinant = log_determinant + log(a(i, i))
      do j = i + 1, n
        a(i + 1:, j) = a(i + 1:, j) - a(i + 1:, i) * a(i, j) / a(i, i)
      end do
    end do
  end function

  subroutine coefficients_and_stencils()
    type(hss_tree) :: tree
    type(hss_solver) :: solver
    complex(dp), parameter :: scale = (1d0, 2d0)
    complex(dp) :: a(n), b(n), c(n), ones(n), weights(3, 3), x(n), y(n), z(n)

    call make_grid(tree)
    a = 3 + points(1, :)
    b = cmplx(points(2, :), 1, dp)
    c = cmplx(1, points(1, :), dp)
    ones = 1
    call solver%create(tree, HSS_COMPLEX)
    call solver%set_kernel(scaled_kernel(scale), HSS_TRANSLATION_INVARIANT)
    call solver%set_coefficients(a, b, c)
    call has_coefficients(solver, scale, a, b, c)
    call solver%set_coefficients(c=reshape(c, [nx, ny]), b=reshape(b, [nx, ny]))
    call has_coefficients(solver, scale, ones, b, c)
    call solver%refactor(c=c(n:1:-1))
    call has_coefficients(solver, scale, ones, ones, c(n:1:-1))
    call solver%refactor(a, c=c)
    call has_coefficients(solver, scale, a, ones, c)
    call solver%set_coefficients()
    call has_coefficients(solver, scale, ones, ones, ones)

    ! The first unknown gives to its neighbour on the right.
    weights = 0
    weights(3, 2) = 5
    x = 0
    x(1) = 1
    call solver%set_stencil(weights)
    call solver%apply(x, y)
    call solver%remove_stencil()
    call solver%apply(x, z)
    call expect(all(abs(y - z - 5 * cshift(x, -1)) < 1d-9), 'the stencil')
  end subroutine

  subroutine has_coefficients(solver, scale, a, b, c)
    type(hss_solver), intent(in) :: solver
    complex(dp), intent(in) :: scale, a(:), b(:), c(:)
    complex(dp) :: x(n), y(n)

    x = exp((0d0, 3d0) * points(2, :))
    call solver%apply(x, y)
    call expect(all(abs(y - a * x - scale * b * (matmul(matrix(), c * x) - c * x)) < 1d-8), 'the coefficients')
  end subroutine

  subroutine waves()
    real(dp), parameter :: k = 5, far = 1d7, targets(2, 2) = reshape([2d0, 0.3d0, far, 0d0], [2, 2])
    type(hss_tree) :: tree
    type(hss_solver) :: solver, coarse
    complex(dp) :: green(2, n), f(n), x(n), y(n), u(2), pattern(1)
    integer :: i, steps

    call make_grid(tree)
    do i = 1, 2
      associate (kr => k * hypot(targets(1, i) - points(1, :), targets(2, i) - points(2, :)))
        green(i, :) = h**2 * cmplx(-bessel_y0(kr), bessel_j0(kr), dp) / 4
      end associate
    end do
    f = exp((0d0, 1d0) * k * points(1, :))
    call solver%create(tree, HSS_COMPLEX)
    call solver%set_green_kernel(HSS_HELMHOLTZ, k, order=4)
    call coarse%create(tree, HSS_COMPLEX)
    call coarse%set_green_kernel(HSS_HELMHOLTZ, cmplx(k, 0.1d0, dp), 4)
    call coarse%set_tolerance(1d-3)
    call coarse%factor()
    call solver%set_krylov(HSS_GMRES, restart=20)
    call solver%solve_preconditioned(f, x, 30, coarse, iterations=steps)
    call solver%evaluate_on_grid(x, y)
    call expect(all(abs(x + y - f) < 1d-8) .and. steps > 0 .and. steps < 8, 'a preconditioned solve')
    call solver%solve_preconditioned(f, y, 1, stat=stat, errmsg=errmsg)
    call expect(stat == HSS_ERR_ACCURACY, 'one plain step is too few')

    call solver%evaluate(targets, x, u)
    call expect(all(abs(u - matmul(green, x)) < 1d-9), 'the field')
    call solver%field(targets, x, u)
    call expect(all(abs(u - matmul(green, x)) < 1d-9), 'the potential')
    call solver%far_field([0d0], x, pattern)
    call expect(abs(pattern(1) * exp((0d0, 1d0) * k * far) / sqrt(far) / u(2) - 1) < 1d-5, 'the far field')
    call solver%evaluate_transpose(targets, u, y)
    call expect(all(abs(y - matmul(u, green)) < 1d-11), 'the transposed field')
  end subroutine

  subroutine refusals()
    type(hss_tree) :: tree
    type(hss_solver) :: solver, unmade
    real(dp) :: x(n, 3), y(n, 3)
    complex(dp) :: z(n, 2)

    x = 1
    z = 1
    call solver%factor(stat, errmsg)
    call expect_failure(HSS_ERR_STATE, 'solver was never created')
    call solver%create(tree, HSS_REAL, stat, errmsg)
    call expect_failure(HSS_ERR_STATE, 'tree was never created')
    call tree%create_grid(2.5, 3, 0d0, 0d0, h, h, stat, errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'nx must be an integer')
    call make_grid(tree)
    call solver%create(tree, HSS_REAL)
    call solver%set_kernel(misshapen_block)
    call solver%factor(stat, errmsg)
    call expect_failure(HSS_ERR_CALLBACK, 'wrong shape')
    call solver%set_green_kernel(HSS_LAPLACE, order=4)
    call solver%set_progress(cancel_at_once)
    call solver%factor(stat, errmsg)
    call expect_failure(HSS_ERR_CANCELLED, 'cancel')
    call solver%remove_progress()
    call factor_for(solver)
    call factor_for(solver, stat)
    call expect(stat == HSS_OK, 'stat is reset')

    call solver%load('no such file', stat, errmsg)
    call expect_failure(HSS_ERR_IO, 'no such file')
    call solver%set_kernel(scaled_kernel((1d0, 0d0)), stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'the data is complex, but the solver is real')
    call solver%solve(z(:, 1), z(:, 2), stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'the data is complex')
    call solver%set_coefficients(b=z(:, 1), stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'the data is complex')
    call solver%solve(x(2:, 1), y(:, 1), stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'f has 246 rows, but must have 247')
    call solver%solve(x, y(:, :2), stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'x has 2 columns, but must have 3')
    call solver%refactor(x(:, 1), c=x(2:, 1), stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'c has 246 values')
    call solver%set_coefficients(reshape(x(:, 1), [ny, nx]), stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'a has 13 rows, but must have 19')
    call solver%evaluate(x(:3, :1), x(:, 1), y(:1, 1), stat, errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'targets has 3 rows, but must have 2')
    call solver%set_stencil(x(:2, :2), stat, errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'odd side')
    call solver%set_threads(2_int64**32, stat, errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'out of range')
    call solver%set_green_kernel(HSS_YUKAWA, 2.0, 4, stat, errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'double precision')
    call solver%solve_preconditioned(x, y, 5, unmade, stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_STATE, 'preconditioner')
    call solver%solve(x, y, stat=stat)
    call expect(stat == HSS_OK, 'the factor outlives every refusal')
  end subroutine

  subroutine remembered_grids()
    type(hss_tree) :: tree
    type(hss_solver) :: solvers(3)
    type(c_ptr) :: plain
    real(dp) :: b(nx, ny)
    integer :: i

    b = 2
    call expect(hss_tree_create_grid(int(nx, int64), int(ny, int64), 0d0, 0d0, h, h, plain) == HSS_OK, 'a plain tree')
    call tree%adopt(plain)
    call solvers(1)%create(tree, HSS_REAL)
    call solvers(1)%set_green_kernel(HSS_LAPLACE, order=4)
    call solvers(1)%factor()
    call solvers(1)%save('typed.hss')
    call solvers(2)%load('typed.hss')
    call expect(hss_load('typed.hss', plain) == HSS_OK, 'a plain solver')
    call solvers(3)%adopt(plain)
    do i = 1, size(solvers)
      call solvers(i)%refactor(b=transpose(b), stat=stat, errmsg=errmsg)
      call expect_failure(HSS_ERR_ARGUMENT, 'b has 13 rows, but must have 19')
      call solvers(i)%refactor(b=b)
    end do
  end subroutine

  subroutine factor_for(solver, own_stat)
    type(hss_solver), intent(inout) :: solver
    integer, intent(out), optional :: own_stat
    call solver%factor(own_stat)
  end subroutine

end program calls
