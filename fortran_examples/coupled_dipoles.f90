! Light on a glass rod, with the electric field in the plane, by the method of coupled dipoles.
! Each cell is a dipole chi E, and G is the field of a dipole, a 2-by-2 block. So E - G (chi E) is the incident field.
! The scattered field on a circle is checked against Mie's series.
module dipoles
  use, intrinsic :: iso_fortran_env, only: dp => real64
  implicit none

  integer, parameter :: side = 128
  real(dp), parameter :: pi = acos(-1.0_dp), k = 10, radius = 0.45_dp, permittivity = 2.25_dp, h = 1.0_dp / side
  real(dp), parameter :: identity(2, 2) = reshape([1, 0, 0, 1], [2, 2])
  complex(dp), parameter :: i = (0, 1)

contains

  ! It is (k^2 + grad div) of the Helmholtz kernel, times the area of a cell.
  function dipole_field(p, q) result(block)
    real(dp), intent(in) :: p(:), q(:)
    complex(dp), allocatable :: block(:, :)
    real(dp) :: z, along(2, 2)

    z = k * norm2(p - q)
    along = projection(p - q)
    block = i / 4 * (k * h)**2 * (hankel(0, z) * (identity - along) + hankel(1, z) / z * (2 * along - identity))
  end function dipole_field

  ! In a cell that the rim crosses, the permittivity is averaged along the rim, and its inverse across it.
  pure function susceptibility(centre) result(chi)
    real(dp), intent(in) :: centre(2)
    real(dp) :: chi(2, 2), filled, across(2, 2)

    filled = min(1.0_dp, max(0.0_dp, 0.5_dp + (radius - norm2(centre)) / h))
    across = projection(centre)
    chi = filled * (permittivity - 1) * (identity - across) + (1 / (1 - filled + filled / permittivity) - 1) * across
  end function susceptibility

  ! The scattered field along a circle, for the incident field exp(ikx) in the direction of y.
  elemental complex(dp) function mie_series(r, angle)
    real(dp), intent(in) :: r, angle
    real(dp), parameter :: index = sqrt(permittivity), outer = k * radius, inner = index * outer
    complex(dp) :: mismatch
    integer :: n

    mie_series = 0
    do n = 0, int(inner) + 15
      mismatch = real(slope(n, inner)) * hankel(n, outer) - index * bessel_jn(n, inner) * slope(n, outer)
      mie_series = mie_series - merge(1, 2, n == 0) * i**(n - 1) * cos(n * angle) * slope(n, k * r) * real(mismatch) / mismatch
    end do
  end function mie_series

  pure function projection(direction)
    real(dp), intent(in) :: direction(2)
    real(dp) :: projection(2, 2)

    projection = spread(direction, 1, 2) * spread(direction, 2, 2) / sum(direction**2)
  end function projection

  pure complex(dp) function hankel(n, x)
    integer, intent(in) :: n
    real(dp), intent(in) :: x

    hankel = cmplx(bessel_jn(n, x), bessel_yn(n, x), dp)
  end function hankel

  ! The derivative of the Hankel function.
  pure complex(dp) function slope(n, x)
    integer, intent(in) :: n
    real(dp), intent(in) :: x

    slope = n * hankel(n, x) / x - hankel(n + 1, x)
  end function slope

end module dipoles

program coupled_dipoles
  use dipoles
  use hsssolve_typed
  implicit none

  integer, parameter :: receivers = 90
  real(dp), parameter :: first = (h - 1) / 2, distance = 2
  complex(dp), allocatable :: a(:, :, :, :), c(:, :, :, :), incident(:, :, :), field(:, :, :)
  complex(dp) :: scattered(2, receivers), along(receivers), known(receivers)
  real(dp) :: centre(2), angles(receivers), targets(2, receivers), error
  type(hss_tree) :: tree
  type(hss_solver) :: solver
  integer :: x, y

  allocate (a(2, 2, side, side), c(2, 2, side, side), incident(2, side, side), field(2, side, side))
  do y = 1, side
    do x = 1, side
      centre = first + h * [x - 1, y - 1]
      ! A cell's own dipole gives it the field -chi E / 2.
      a(:, :, x, y) = identity + susceptibility(centre) / 2
      c(:, :, x, y) = -susceptibility(centre)
      incident(:, x, y) = [0, 1] * exp(i * k * centre(1))
    end do
  end do
  angles = [(2 * pi * x / receivers, x = 1, receivers)]
  targets(1, :) = distance * cos(angles)
  targets(2, :) = distance * sin(angles)

  call tree%create_grid(side, side, first, first, h, h)
  call solver%create_vector(tree, HSS_COMPLEX, components=2)
  call solver%set_matrix_kernel(dipole_field, HSS_SYMMETRIC + HSS_TRANSLATION_INVARIANT)
  call solver%set_block_coefficients(a=a, c=c)
  call solver%set_tolerance(1e-6_dp)
  call solver%factor()
  call solver%solve(incident, field)
  call solver%evaluate(targets, reshape(-field, [2, side**2]), scattered)

  along = scattered(2, :) * cos(angles) - scattered(1, :) * sin(angles)
  known = mie_series(distance, angles)
  error = norm2(abs(along - known)) / norm2(abs(known))
  print '(a, es8.1)', 'the relative error of the scattered field is', error
  if (.not. error < 2e-2_dp) error stop 'the field is not that of the series'
end program coupled_dipoles
