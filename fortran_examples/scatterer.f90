! The scatterer of Corona, Martinsson and Zorin, a square that waves cannot enter, lit by a point source.
! A cheap factor at 1e-4 preconditions BiCGStab to 1e-10. It writes a picture of the total field.
! The check is reciprocity: the source and the receiver may change places.
program scatterer
  use, intrinsic :: iso_c_binding
  use hsssolve
  use example_tools
  implicit none

  integer(c_int64_t), parameter :: side = 200, n = side**2, sources = 2
  integer(c_int32_t), parameter :: order = 6, most_steps = 20
  real(c_double), parameter :: k = 8 * acos(-1d0), h = 4d0 / side, first = -2 + h / 2
  real(c_double), parameter :: stations(2, sources) = reshape([-1.6d0, 0.7d0, 0.4d0, -1.7d0], [2, 2])
  complex(c_double_complex), allocatable :: b(:), incident(:, :), f(:, :), density(:, :), field(:, :)
  complex(c_double_complex) :: received(sources, sources)
  real(c_double) :: point(2), kr(sources), difference
  type(c_ptr) :: tree, solver, cheap
  integer(c_int64_t) :: i
  integer(c_int32_t) :: steps

  allocate (b(n), incident(n, sources), f(n, sources), density(n, sources), field(n, sources))
  do i = 1, n
    point = first + h * [mod(i - 1, side), (i - 1) / side]
    b(i) = k**2 * product(1 + tanh(10 * (0.9d0 - abs(point)))) / 4
    kr = k * hypot(point(1) - stations(1, :), point(2) - stations(2, :))
    incident(i, :) = cmplx(-bessel_y0(kr), bessel_j0(kr), c_double_complex) / 4
    f(i, :) = -b(i) * incident(i, :)
  end do

  call check(hss_tree_create_grid(side, side, first, first, h, h, tree))
  call create(1d-10, solver)
  call create(1d-4, cheap)
  call check(hss_set_progress(cheap, c_funloc(progress_bar), c_null_ptr))
  call check(hss_factor(cheap))
  call check(hss_set_krylov(solver, HSS_BICGSTAB, 0))
  call check(hss_solve_preconditioned(solver, cheap, HSS_NO_TRANS, sources, f, n, density, n, most_steps, steps))
  call check(hss_evaluate(solver, sources, stations, sources, density, n, received, sources))
  call check(hss_evaluate_on_grid(solver, sources, density, n, field, n))
  call hss_solver_free(solver)
  call hss_solver_free(cheap)
  call hss_tree_free(tree)

  call draw('scatterer.png', side, incident(:, 1) + field(:, 1), 0.08d0)
  difference = abs(received(1, 2) / received(2, 1) - 1)
  print '(i0, a, es8.1)', steps, ' steps; reciprocity holds to', difference
  if (.not. difference < 1d-8) error stop 'reciprocity fails'

contains

  subroutine create(tolerance, new)
    real(c_double), intent(in) :: tolerance
    type(c_ptr), intent(out) :: new

    call check(hss_solver_create(tree, HSS_COMPLEX, new))
    call check(hss_set_green_kernel(new, HSS_HELMHOLTZ, k, 0d0, order))
    call check(hss_set_coefficients(new, b=b))
    call check(hss_set_tolerance(new, tolerance))
  end subroutine create

end program scatterer
