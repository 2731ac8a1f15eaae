! What the examples share: stopping on an error, a progress bar, and pictures.
module example_tools
  use, intrinsic :: iso_c_binding
  use, intrinsic :: iso_fortran_env, only: error_unit
  use hsssolve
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

  ! Draws the real part of a square field as a PPM picture: blue at -limit, white at 0 and red at limit.
  subroutine draw(path, side, field, limit)
    character(*), intent(in) :: path
    integer(c_int64_t), intent(in) :: side
    complex(c_double_complex), intent(in) :: field(side, side)
    real(c_double), intent(in) :: limit
    real(c_double) :: value
    integer(c_int64_t) :: x, y
    integer :: file

    open (newunit=file, file=path, status='replace')
    write (file, '(a, 3(1x, i0))') 'P3', side, side, 255
    do y = side, 1, -1
      do x = 1, side
        value = max(-1d0, min(1d0, real(field(x, y)) / limit))
        write (file, '(3i4)') int(255 * [1 + min(value, 0d0), 1 - 0.8d0 * abs(value), 1 - max(value, 0d0)])
      end do
    end do
    close (file)
    print '(2a)', 'wrote ', path
  end subroutine draw

end module example_tools
