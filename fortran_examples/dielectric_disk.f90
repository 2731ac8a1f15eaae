! The far field of a dielectric disk in a plane wave, against its Mie series. First a scene finds it by itself.
! Then the solver does, on grids of our own. The contrast jumps at the rim, so taken at the grid's points it converges
! slowly and erratically. The scene's filtered contrast converges fast. docs/scattering.md has the table.
module disk
  use, intrinsic :: iso_fortran_env, only: dp => real64
  implicit none

  real(dp), parameter :: pi = acos(-1.0_dp), k = 10, radius = 0.45_dp, permittivity = 2
  complex(dp), parameter :: i = (0, 1)

contains

  pure complex(dp) function material(x, y)
    real(dp), intent(in) :: x, y

    material = merge(permittivity, 1.0_dp, hypot(x, y) < radius)
  end function material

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

end module disk

program dielectric_disk
  use disk
  use hsssolve_typed
  implicit none

  integer, parameter :: directions = 180, cells(3) = [16, 32, 64], margin = 16
  complex(dp) :: pattern(directions, 1)
  real(dp) :: angles(directions), estimate, sampled, filtered
  type(hss_scene) :: scene
  integer :: j

  angles = [(2 * pi * j / directions, j = 1, directions)]
  call scene%create(k, -radius, radius, -radius, radius)
  call scene%set_material(material)
  call scene%far_field([0.0_dp], angles, pattern, estimate)
  print '(a, es8.1, a, es8.1)', 'the scene is off by', error_of(pattern(:, 1)), ', and expected', estimate
  if (.not. error_of(pattern(:, 1)) < 3 * estimate) error stop 'the far field is not that of the series'

  ! A finer accuracy widens the filter, by no more than the margin.
  call scene%set_accuracy(1e-6_dp)
  print '(a)', 'cells   sampled  filtered'
  do j = 1, size(cells)
    sampled = error_on_grid(cells(j), is_filtered=.false.)
    filtered = error_on_grid(cells(j), is_filtered=.true.)
    print '(i5, 2es10.1)', cells(j), sampled, filtered
  end do
  if (.not. filtered < 1e-5_dp) error stop 'the far field does not converge to the series'

contains

  real(dp) function error_of(found)
    complex(dp), intent(in) :: found(:)

    error_of = norm2(abs(found - mie_series(angles))) / norm2(abs(mie_series(angles)))
  end function error_of

  ! With that many cells across [-1/2, 1/2], and the margin on each side.
  real(dp) function error_on_grid(across, is_filtered)
    integer, intent(in) :: across
    logical, intent(in) :: is_filtered
    complex(dp), allocatable :: q(:, :), f(:, :), density(:)
    complex(dp) :: found(directions)
    real(dp) :: h, first
    type(hss_tree) :: tree
    type(hss_solver) :: solver
    integer :: side, order, x, y

    side = across + 2 * margin
    h = 1.0_dp / across
    first = h * (1 - side) / 2
    allocate (q(side, side), f(side, side), density(side**2))
    order = 10
    if (is_filtered) call scene%contrast(first, first, h, q, order)
    do y = 1, side
      do x = 1, side
        if (.not. is_filtered) q(x, y) = material(first + h * (x - 1), first + h * (y - 1)) - 1
        f(x, y) = k**2 * q(x, y) * exp(i * k * (first + h * (x - 1)))
      end do
    end do

    call tree%create_grid(side, side, first, first, h, h)
    call solver%create(tree, HSS_COMPLEX)
    call solver%set_green_kernel(HSS_HELMHOLTZ, k, order)
    call solver%set_coefficients(b=-k**2 * q)
    call solver%factor()
    call solver%solve(reshape(f, [side**2]), density)
    call solver%far_field(angles, density, found)
    error_on_grid = error_of(found)
  end function error_on_grid

end program dielectric_disk
