! What the examples share: stopping on an error, a progress bar, and pictures.
module example_tools
  use, intrinsic :: iso_c_binding
  use, intrinsic :: iso_fortran_env, only: error_unit
  use hsssolve
  use picture, only: draw
  implicit none
  private
  public :: check, progress_bar, draw

contains

  subroutine check(status)
    integer(c_int32_t), intent(in) :: status

    if (status /= HSS_OK) then
      write (error_unit, '(3a)') hss_status_name(status), ': ', hss_last_error()
      error stop 1
    end if
  end subroutine check

  ! For hss_set_progress. Returning anything but 0 would cancel.
  integer(c_int32_t) function progress_bar(fraction, user_data) bind(C)
    real(c_double), value :: fraction
    type(c_ptr), value :: user_data
    character(40) :: bar

    associate (unused => user_data)
    end associate
    bar = repeat('#', int(40 * fraction))
    write (error_unit, '(4a, i4, a)', advance='no') c_carriage_return, '[', bar, ']', nint(100 * fraction), '%'
    if (fraction >= 1) write (error_unit, *)
    progress_bar = 0
  end function progress_bar

end module example_tools
