! Scattering of exp(ikx) from the bump q = -1.5 exp(-160 r^2), with the built-in Helmholtz kernel
! and the rule of order 10. The total field is checked against values found by partial waves.
! docs/scattering.md derives the equation.
program gaussian_bump
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use hsssolve_typed
  use example_tools
  implicit none

  integer, parameter :: side = 200, n = side**2, m = 2, order = 10
  real(dp), parameter :: k = 40, h = 1d0 / side, first = (h - 1) / 2
  real(dp), parameter :: targets(2, m) = reshape([0.5d0, 0d0, 1d0, 0.5d0], [2, 2])
  complex(dp), parameter :: ik = (0d0, 1d0) * k
  complex(dp), parameter :: known(m) = &
    [(-0.047061900173d0, 0.280834614095d0), (-1.010650285725d0, 0.811647968704d0)]
  complex(dp), allocatable :: b(:), f(:), density(:), incident(:), field(:)
  complex(dp) :: scattered(m), u(m)
  real(dp) :: point(2), q
  type(hss_tree) :: tree
  type(hss_solver) :: solver
  integer :: i

  allocate (b(n), f(n), density(n), incident(n), field(n))
  do i = 1, n
    point = first + h * [mod(i - 1, side), (i - 1) / side]
    q = -1.5d0 * exp(-160 * sum(point**2))
    b(i) = -k**2 * q
    incident(i) = exp(ik * point(1))
    f(i) = k**2 * q * incident(i)
  end do

  call tree%create_grid(side, side, first, first, h, h)
  call solver%create(tree, HSS_COMPLEX)
  call solver%set_green_kernel(HSS_HELMHOLTZ, k, order)
  call solver%set_coefficients(b=b)
  call solver%set_tolerance(1d-11)
  call solver%set_progress(progress_bar)
  call solver%factor()
  call solver%solve(f, density)
  call solver%evaluate(targets, density, scattered)
  call solver%evaluate_on_grid(density, field)

  call draw('gaussian_bump.png', side, incident + field, 2d0)
  u = exp(ik * targets(1, :)) + scattered
  do i = 1, m
    print '(a, f3.1, a, f4.1, a, 2f16.12, a, es8.1)', &
      'u(', targets(1, i), ',', targets(2, i), ') =', u(i), 'i, error', abs(u(i) - known(i))
  end do
  if (.not. all(abs(u - known) < 1d-9)) error stop 'the field is off'
end program gaussian_bump
