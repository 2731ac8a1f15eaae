! Scattering of exp(ikx) from the bump q = -1.5 exp(-160 r^2), with the built-in Helmholtz kernel
! and the rule of order 10. The total field is checked against values found by partial waves.
! docs/scattering.md derives the equation.
program gaussian_bump
  use, intrinsic :: iso_c_binding
  use hsssolve
  use example_tools
  implicit none

  integer(c_int64_t), parameter :: side = 200, n = side**2, nrhs = 1, m = 2
  integer(c_int32_t), parameter :: order = 10
  real(c_double), parameter :: k = 40, h = 1d0 / side, first = (h - 1) / 2
  real(c_double), parameter :: targets(2, m) = reshape([0.5d0, 0d0, 1d0, 0.5d0], [2, 2])
  complex(c_double_complex), parameter :: ik = (0d0, 1d0) * k
  complex(c_double_complex), parameter :: known(m) = &
    [(-0.047061900173d0, 0.280834614095d0), (-1.010650285725d0, 0.811647968704d0)]
  complex(c_double_complex), allocatable :: b(:), f(:), density(:), incident(:), field(:)
  complex(c_double_complex) :: scattered(m), u(m)
  real(c_double) :: point(2), q
  type(c_ptr) :: tree, solver
  integer(c_int64_t) :: i

  allocate (b(n), f(n), density(n), incident(n), field(n))
  do i = 1, n
    point = first + h * [mod(i - 1, side), (i - 1) / side]
    q = -1.5d0 * exp(-160 * sum(point**2))
    b(i) = -k**2 * q
    incident(i) = exp(ik * point(1))
    f(i) = k**2 * q * incident(i)
  end do

  call check(hss_tree_create_grid(side, side, first, first, h, h, tree))
  call check(hss_solver_create(tree, HSS_COMPLEX, solver))
  call check(hss_set_green_kernel(solver, HSS_HELMHOLTZ, k, 0d0, order))
  call check(hss_set_coefficients(solver, b=b))
  call check(hss_set_tolerance(solver, 1d-11))
  call check(hss_set_progress(solver, c_funloc(progress_bar), c_null_ptr))
  call check(hss_factor(solver))
  call check(hss_solve(solver, HSS_NO_TRANS, nrhs, f, n, density, n))
  call check(hss_evaluate(solver, m, targets, nrhs, density, n, scattered, m))
  call check(hss_evaluate_on_grid(solver, nrhs, density, n, field, n))
  call hss_solver_free(solver)
  call hss_tree_free(tree)

  call draw('gaussian_bump.png', side, incident + field, 2d0)
  u = exp(ik * targets(1, :)) + scattered
  do i = 1, m
    print '(a, f3.1, a, f4.1, a, 2f16.12, a, es8.1)', &
      'u(', targets(1, i), ',', targets(2, i), ') =', u(i), 'i, error', abs(u(i) - known(i))
  end do
  if (.not. all(abs(u - known) < 1d-9)) error stop 'the field is off'
end program gaussian_bump
