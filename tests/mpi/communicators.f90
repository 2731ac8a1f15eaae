! Both kinds of Fortran communicator serve both interfaces, and a wrong length on one rank fails on all.
program communicators
  use, intrinsic :: iso_fortran_env, only: dp => real64, int64
  use mpi_f08
  use hsssolve_mpi
  implicit none

  integer, parameter :: nx = 20, rows = 7
  type(hss_tree) :: tree
  type(hss_solver) :: solver, whole, loaded
  type(c_ptr) :: plain
  real(dp), allocatable :: f(:), x(:), all_x(:)
  character(200) :: cause
  integer :: rank, ranks, level, status, i

  call MPI_Init_thread(MPI_THREAD_FUNNELED, level)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks)
  f = [(sin(real(i, dp)), i = 1, nx * rows * ranks)]
  allocate (x(nx * rows), all_x(size(f)))
  call tree%create_grid(nx, rows * ranks, 0d0, 0d0, 0.1d0, 0.1d0)
  call factor(whole)
  call whole%solve(f, all_x)
  f = f(rank * size(x) + 1:(rank + 1) * size(x))

  call hss_create_grid(tree, MPI_COMM_WORLD, nx, rows * ranks, 0d0, 0d0, 0.1d0, 0.1d0, rank * rows + 1, rows)
  call factor(solver)
  call solver%solve(f(1 + rank / 2:), x, stat=status, errmsg=cause)
  if (status /= HSS_ERR_ARGUMENT .or. index(cause, 'on rank 2: f has 139 rows') /= 1) error stop 'a wrong length'
  call compare(solver)
  call solver%save('from_fortran')
  call hss_load_solver(loaded, MPI_COMM_WORLD, 'from_fortran')
  call compare(loaded)
  call refuses_transposed(solver)
  call refuses_transposed(loaded)
  if (hss_load_mpi(MPI_COMM_WORLD, 'from_fortran', plain) /= HSS_OK) error stop 'hss_load_mpi'
  call loaded%adopt(plain)
  call compare(loaded)
  status = hss_tree_create_grid_mpi(MPI_COMM_WORLD, 5_int64, 5_int64, 0d0, 0d0, 1d0, 1d0, 0_int64, 5_int64, plain)
  if (status /= HSS_ERR_ARGUMENT) error stop 'rows that overlap'
  call with_integers()
  call MPI_Finalize()

contains

  subroutine with_integers()
    use mpi, only: world => MPI_COMM_WORLD
    call hss_create_grid(tree, world, nx, rows * ranks, 0d0, 0d0, 0.1d0, 0.1d0, rank * rows + 1, rows)
    call factor(solver)
    call compare(solver)
    call hss_load_solver(loaded, world, 'from_fortran')
    call compare(loaded)
  end subroutine

  subroutine factor(new)
    type(hss_solver), intent(out) :: new
    call new%create(tree, HSS_REAL)
    call new%set_green_kernel(HSS_YUKAWA, 2d0, 6)
    call new%factor()
  end subroutine

  subroutine refuses_transposed(shared)
    type(hss_solver), intent(inout) :: shared
    call shared%refactor(b=reshape(f, [rows, nx]), stat=status, errmsg=cause)
    if (status /= HSS_ERR_ARGUMENT .or. index(cause, 'b has 7 rows') == 0) error stop 'a transposed coefficient'
    call shared%refactor(b=reshape(f, [nx, rows]))
  end subroutine

  subroutine compare(shared)
    type(hss_solver), intent(in) :: shared
    call shared%solve(f, x)
    if (.not. maxval(abs(x - all_x(rank * size(x) + 1:(rank + 1) * size(x)))) < 1d-8) error stop 'the solutions differ'
  end subroutine

end program
