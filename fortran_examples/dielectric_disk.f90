! The far field of a dielectric disk in a plane wave, against its Mie series.
! The contrast jumps at the rim, where no rule keeps its order. Taken at the grid's points it converges
! erratically. Averaged over the cells it converges at second order. docs/scattering.md has the table.
program dielectric_disk
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use hsssolve_typed
  implicit none

  integer, parameter :: directions = 180, sides(4) = [32, 64, 128, 256]
  real(dp), parameter :: pi = acos(-1d0), k = 10, radius = 0.45d0, permittivity = 2
  complex(dp), parameter :: i = (0d0, 1d0)
  real(dp) :: angles(directions), sampled(size(sides)), averaged(size(sides)), order
  integer :: j

  angles = [(2 * pi * j / directions, j = 1, directions)]
  print '(a)', ' side   sampled  averaged'
  do j = 1, size(sides)
    sampled(j) = far_field_error(sides(j), samples=1)
    averaged(j) = far_field_error(sides(j), samples=64)
    print '(i5, 2es10.1)', sides(j), sampled(j), averaged(j)
  end do
  order = log(averaged(1) / averaged(4)) / log(real(sides(4), dp) / sides(1))
  print '(a, f4.1)', 'the order with averages is', order
  if (.not. (order > 1.8d0 .and. averaged(4) < 2d-4)) error stop 'the far field does not converge to the series'

contains

  ! The relative error of the far field, with side by side cells on [-1/2, 1/2]^2.
  real(dp) function far_field_error(side, samples)
    integer, intent(in) :: side
    integer, intent(in) :: samples
    complex(dp), allocatable :: b(:), f(:), density(:)
    complex(dp) :: pattern(directions), known(directions)
    real(dp) :: h, first, centre(2)
    type(hss_tree) :: tree
    type(hss_solver) :: solver
    integer :: n, cell

    n = side**2
    h = 1d0 / side
    first = (h - 1) / 2
    allocate (b(n), f(n), density(n))
    do cell = 1, n
      centre = first + h * [mod(cell - 1, side), (cell - 1) / side]
      b(cell) = -k**2 * mean_contrast(centre, h, samples)
      f(cell) = -b(cell) * exp(i * k * centre(1))
    end do

    call tree%create_grid(side, side, first, first, h, h)
    call solver%create(tree, HSS_COMPLEX)
    call solver%set_green_kernel(HSS_HELMHOLTZ, k, 4)
    call solver%set_coefficients(b=b)
    call solver%set_tolerance(1d-7)
    call solver%factor()
    call solver%solve(f, density)
    call solver%far_field(angles, density, pattern)

    known = mie_series(angles)
    far_field_error = norm2(abs(pattern - known)) / norm2(abs(known))
  end function far_field_error

  ! The mean of the contrast over a cell, from samples by samples points. One sample is the value at the centre.
  pure real(dp) function mean_contrast(centre, h, samples)
    real(dp), intent(in) :: centre(2), h
    integer, intent(in) :: samples
    integer :: count, x, y

    ! Only the cells that the rim may cross need more than one.
    count = merge(samples, 1, abs(norm2(centre) - radius) < h)
    mean_contrast = 0
    do y = 1, count
      do x = 1, count
        mean_contrast = mean_contrast + contrast(centre + h * (([x, y] - 0.5d0) / count - 0.5d0)) / count**2
      end do
    end do
  end function mean_contrast

  pure real(dp) function contrast(point)
    real(dp), intent(in) :: point(2)

    contrast = merge(permittivity - 1, 0d0, norm2(point) < radius)
  end function contrast

  ! Each partial wave and its radial derivative are continuous at the rim.
  elemental complex(dp) function mie_series(angle)
    real(dp), intent(in) :: angle
    real(dp), parameter :: outer = k * radius, inner = sqrt(permittivity) * outer
    complex(dp) :: mismatch
    integer :: n

    mie_series = 0
    do n = 0, int(inner) + 20
      mismatch = inner * bessel_jn(n + 1, inner) * hankel(n, outer) - outer * bessel_jn(n, inner) * hankel(n + 1, outer)
      mie_series = mie_series - merge(1, 2, n == 0) * cos(n * angle) * real(mismatch) / mismatch
    end do
    mie_series = mie_series * sqrt(2 / (pi * k)) * exp(-i * pi / 4)
  end function mie_series

  pure complex(dp) function hankel(n, x)
    integer, intent(in) :: n
    real(dp), intent(in) :: x

    hankel = cmplx(bessel_jn(n, x), bessel_yn(n, x), dp)
  end function hankel

end program dielectric_disk
