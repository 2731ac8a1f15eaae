! The scatterer of Corona, Martinsson and Zorin, a square that waves cannot enter, lit by a point source.
! A cheap factor at 1e-4 preconditions BiCGStab to 1e-10. It writes a picture of the total field.
! The check is reciprocity: the source and the receiver may change places.
program scatterer
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use hsssolve_typed
  use example_tools
  implicit none

  integer, parameter :: side = 200, n = side**2, sources = 2, order = 6, most_steps = 20
  real(dp), parameter :: k = 8 * acos(-1d0), h = 4d0 / side, first = -2 + h / 2
  real(dp), parameter :: stations(2, sources) = reshape([-1.6d0, 0.7d0, 0.4d0, -1.7d0], [2, 2])
  complex(dp), allocatable :: b(:), incident(:, :), f(:, :), density(:, :), field(:, :)
  complex(dp) :: received(sources, sources)
  real(dp) :: point(2), kr(sources), difference
  type(hss_tree) :: tree
  type(hss_solver) :: solver, cheap
  integer :: i, steps

  allocate (b(n), incident(n, sources), f(n, sources), density(n, sources), field(n, sources))
  do i = 1, n
    point = first + h * [mod(i - 1, side), (i - 1) / side]
    b(i) = k**2 * product(1 + tanh(10 * (0.9d0 - abs(point)))) / 4
    kr = k * hypot(point(1) - stations(1, :), point(2) - stations(2, :))
    incident(i, :) = cmplx(-bessel_y0(kr), bessel_j0(kr), dp) / 4
    f(i, :) = -b(i) * incident(i, :)
  end do

  call tree%create_grid(side, side, first, first, h, h)
  call create(1d-10, solver)
  call create(1d-4, cheap)
  call cheap%set_progress(progress_bar)
  call cheap%factor()
  call solver%set_krylov(HSS_BICGSTAB)
  call solver%solve_preconditioned(f, density, most_steps, preconditioner=cheap, iterations=steps)
  call solver%evaluate(stations, density, received)
  call solver%evaluate_on_grid(density, field)

  call draw('scatterer.png', side, incident(:, 1) + field(:, 1), 0.08d0)
  difference = abs(received(1, 2) / received(2, 1) - 1)
  print '(i0, a, es8.1)', steps, ' steps; reciprocity holds to', difference
  if (.not. difference < 1d-8) error stop 'reciprocity fails'

contains

  subroutine create(tolerance, new)
    real(dp), intent(in) :: tolerance
    type(hss_solver), intent(out) :: new

    call new%create(tree, HSS_COMPLEX)
    call new%set_green_kernel(HSS_HELMHOLTZ, k, order)
    call new%set_coefficients(b=b)
    call new%set_tolerance(tolerance)
  end subroutine create

end program scatterer
