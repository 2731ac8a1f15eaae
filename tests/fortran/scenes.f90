! Scenes in the typed interface: the order of the axes, optional arguments and wrong shapes.
module media
  use support
  implicit none

contains

  ! One corner of the box differs from the rest, so a transposed image would show.
  complex(dp) function corner(x, y)
    real(dp), intent(in) :: x, y
    corner = merge(2.0_dp, 1.2_dp, x > 0.25_dp .and. y < 0)
  end function

end module

program scenes
  use media
  implicit none
  real(dp), parameter :: pi = acos(-1.0_dp), k = 4, angles(2) = [0.3_dp, 2.0_dp]
  real(dp), parameter :: image(3, 2) = reshape([1.2_dp, 1.2_dp, 2.0_dp, 1.2_dp, 1.2_dp, 1.2_dp], [3, 2])
  real(dp), parameter :: places(2, 3) = reshape([1.0_dp, 0.5_dp, -2.0_dp, 0.0_dp, 0.1_dp, 0.2_dp], [2, 3])
  type(hss_scene) :: scene

  call scene%set_accuracy(1e-2_dp, stat=stat, errmsg=errmsg)
  call expect_failure(HSS_ERR_STATE, 'never created')
  call scene%create(k, -0.75_dp, 0.75_dp, -0.5_dp, 0.5_dp)
  call functions_and_pixels()
  call gradients()
  call faults()
  call bare_glass()

contains

  subroutine functions_and_pixels()
    complex(dp) :: first(3, 2), second(3, 2), forward(1, 2)
    real(dp) :: sections(3, 2), error

    call scene%set_material(alpha=corner)
    call scene%scattered_field(angles, places, first, error)
    call expect(error > 0 .and. error <= 1e-3_dp, 'an estimate')
    call scene%set_pixels(1 + 0 * image, alpha=image)
    call scene%scattered_field(angles, places, second)
    call expect(norm2(abs(first - second)) < 6e-3_dp * norm2(abs(first)), 'the same medium from a function and pixels')
    call scene%total_field(angles, places, first)
    second(:, 1) = second(:, 1) + exp((0, 1) * k * matmul([cos(angles(1)), sin(angles(1))], places))
    call expect(norm2(abs(first(:, 1) - second(:, 1))) < 6e-3_dp, 'the incident wave in the total field')

    call scene%set_material(corner)
    call scene%cross_sections(angles, sections)
    call scene%far_field(angles, angles(2:), forward)
    error = sections(3, 2) + sqrt(8 * pi / k) * real(exp((0, 1) * pi / 4) * forward(1, 2))
    call expect(abs(error) < 6e-3_dp * sections(3, 2), 'the optical theorem')
  end subroutine

  subroutine gradients()
    complex(dp) :: u(2, 3, 2), weights(2, 3), d_beta(3, 2), difference
    real(dp) :: moved(3, 2), spacing
    integer :: side

    call scene%set_spacing(0.1_dp)
    call scene%set_accuracy(1e-8_dp)
    weights = cmplx(places, 1, dp)
    do side = 1, 2
      moved = image
      moved(2, 1) = image(2, 1) + (-1)**side * 1e-3_dp
      call scene%set_pixels(moved)
      call scene%far_field(places, angles, u(:, :, side))
    end do
    call scene%set_pixels(image)
    call scene%far_field_gradient(places, angles, weights, d_beta)
    difference = sum(weights * (u(:, :, 2) - u(:, :, 1))) / 2e-3_dp
    call expect(abs(d_beta(2, 1) - difference) < 1e-3_dp * abs(difference), 'the gradient of a finite difference')
    call scene%get_stat(HSS_SCENE_STAT_SPACING, spacing)
    call expect(abs(spacing - 0.1_dp) < 1e-9_dp .and. len(scene%report()) > 0, 'the spacing and a report')
  end subroutine

  subroutine faults()
    complex(dp) :: u(3, 2), d_beta(2, 3)

    call scene%total_field(angles, places, u(:2, :), stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'u has')
    call scene%total_field(angles, transpose(places), u(:2, :), stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'points has')
    u = 1
    call scene%total_field_gradient(angles, places, u, d_beta, stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'd_beta has')
    call scene%set_layers([0.0_dp], [1.0_dp], stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'beta has')
    call scene%set_edge(HSS_LEFT, HSS_EDGE_SOFT, stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'wall')
    call scene%set_material(corner)
    call scene%set_progress(cancel_at_once)
    call scene%total_field(angles, places, u, stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_CANCELLED, 'cancel')
  end subroutine

  ! An index of 1.5 reflects 4% at normal incidence.
  subroutine bare_glass()
    complex(dp) :: amplitudes(-1:1, 2)
    real(dp) :: efficiencies(-1:1, 2)

    call scene%create(k, 0.0_dp, 1.0_dp, 0.0_dp, 0.5_dp)
    call scene%set_periodic(0.0_dp)
    call scene%set_layers([0.0_dp], [2.25_dp, 1.0_dp])
    call scene%set_material()
    call scene%orders(-pi / 2, -1, amplitudes, efficiencies)
    call expect(all(abs(efficiencies(0, :) - [0.04_dp, 0.96_dp]) < 3e-3_dp), "Fresnel's efficiencies")
  end subroutine

end program
