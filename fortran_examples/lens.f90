! A round lens, lit from eight directions with one factor. It writes a picture for each.
! The lens looks the same from every side, so the field behind it must not depend on the direction.
program lens
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use hsssolve_typed
  use example_tools
  implicit none

  integer, parameter :: side = 140, n = side**2, waves = 8, order = 10
  real(dp), parameter :: pi = acos(-1d0), k = 8 * pi, h = 2d0 / side, first = -1 + h / 2
  complex(dp), allocatable :: b(:), incident(:, :), f(:, :), density(:, :), field(:, :)
  complex(dp) :: scattered(waves, waves)
  real(dp) :: directions(2, waves), point(2), difference
  type(hss_tree) :: tree
  type(hss_solver) :: solver
  integer :: i, wave

  allocate (b(n), incident(n, waves), f(n, waves), density(n, waves), field(n, waves))
  do wave = 1, waves
    directions(:, wave) = [cos(2 * pi * (wave - 1) / waves), sin(2 * pi * (wave - 1) / waves)]
  end do
  do i = 1, n
    point = first + h * [mod(i - 1, side), (i - 1) / side]
    b(i) = -k**2 * 0.7d0 * exp(-(sum(point**2) / 0.16d0)**2)
    incident(i, :) = exp((0d0, 1d0) * k * matmul(point, directions))
    f(i, :) = -b(i) * incident(i, :)
  end do

  call tree%create_grid(side, side, first, first, h, h)
  call solver%create(tree, HSS_COMPLEX)
  call solver%set_green_kernel(HSS_HELMHOLTZ, k, order)
  call solver%set_coefficients(b=b)
  call solver%set_tolerance(1d-8)
  call solver%set_progress(progress_bar)
  call solver%factor()
  call solver%solve(f, density)
  call solver%evaluate_on_grid(density, field)
  call solver%evaluate(1.5d0 * directions, density, scattered)

  do wave = 1, waves
    call draw('lens_' // achar(iachar('0') + wave) // '.png', side, incident(:, wave) + field(:, wave), 2.5d0)
    difference = abs(scattered(wave, wave) - scattered(1, 1))
    print '(a, es8.1)', 'the field behind the lens differs from the first by', difference
    if (.not. difference < 1d-6) error stop 'the field depends on the direction'
  end do
end program lens
