! A failure without stat stops the program with its cause.
program unhandled
  use hsssolve_typed
  implicit none
  type(hss_solver) :: solver

  call solver%load('no such file')
end program unhandled
