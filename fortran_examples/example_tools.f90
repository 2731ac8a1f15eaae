! What the examples share: a progress bar and pictures.
module example_tools
  use, intrinsic :: iso_c_binding
  use, intrinsic :: iso_fortran_env, only: error_unit
  use picture, only: draw
  implicit none
  private
  public :: progress_bar, draw

contains

  ! For set_progress. A true result would cancel.
  logical(c_bool) function progress_bar(fraction)
    real(c_double), intent(in) :: fraction
    character(40) :: bar

    bar = repeat('#', int(40 * fraction))
    write (error_unit, '(4a, i4, a)', advance='no') c_carriage_return, '[', bar, ']', nint(100 * fraction), '%'
    if (fraction >= 1) write (error_unit, *)
    progress_bar = .false.
  end function progress_bar

end module example_tools
