! An outside program that uses both the library and the module's own code.
program outside
  use, intrinsic :: iso_c_binding
  use hsssolve
  implicit none
  type(c_ptr) :: solver

  if (hss_status_name(hss_load('no such file', solver)) /= 'HSS_ERR_IO') error stop 1
end program outside
