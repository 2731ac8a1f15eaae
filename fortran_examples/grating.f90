! A blazed grating of resin on glass, in both polarizations. Lengths are in micrometres.
! Nothing absorbs, so the efficiencies of all reflected and transmitted orders must sum to one.
module sawtooth
  use, intrinsic :: iso_fortran_env, only: dp => real64
  implicit none

  real(dp), parameter :: period = 2.2_dp, height = 1.0_dp, resin = 1.6_dp**2, glass = 1.46_dp**2

contains

  complex(dp) function permittivity(x, y)
    real(dp), intent(in) :: x, y

    permittivity = merge(resin, 1.0_dp, y < height * x / period)
  end function permittivity

  complex(dp) function inverse_permittivity(x, y)
    real(dp), intent(in) :: x, y

    inverse_permittivity = 1 / permittivity(x, y)
  end function inverse_permittivity

end module sawtooth

program grating
  use sawtooth
  use hsssolve_typed
  implicit none

  ! The light comes down from the air, ten degrees off the normal.
  real(dp), parameter :: pi = acos(-1.0_dp), k = 2 * pi / 0.633_dp, angle = -80 * pi / 180
  integer, parameter :: last = 6
  type(hss_scene) :: scene

  call scene%create(k, 0.0_dp, period, 0.0_dp, height)
  call scene%set_periodic(k * cos(angle))

  call scene%set_layers([0.0_dp], beta=[glass, 1.0_dp])
  call scene%set_material(beta=permittivity)
  call diffract('the electric field along the grooves')

  call scene%set_layers([0.0_dp], beta=[1.0_dp, 1.0_dp], alpha=[1 / glass, 1.0_dp])
  call scene%set_material(alpha=inverse_permittivity)
  call diffract('the magnetic field along the grooves')

contains

  subroutine diffract(polarization)
    character(*), intent(in) :: polarization
    complex(dp) :: amplitudes(-last:last, 2)
    real(dp) :: efficiencies(-last:last, 2), error
    integer :: order

    call scene%orders(angle, -last, amplitudes, efficiencies, error)
    print '(2a, /, a)', 'with ', polarization, ' order  reflected  transmitted'
    print '(i6, f11.4, f13.4)', (order, efficiencies(order, :), order = -last, last)
    print '(a, f8.5, a, es8.1)', 'they sum to', sum(efficiencies), ', and the error is', error
    if (.not. abs(sum(efficiencies) - 1) < 1e-3_dp) error stop 'power is lost or gained'
  end subroutine diffract

end program grating
