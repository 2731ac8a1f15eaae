! hsssolve over MPI, for the communicators of `use mpi` and of `use mpi_f08`. docs/mpi.md describes it.
module hsssolve_mpi
  use hsssolve_typed
  use hsssolve_outcomes, only: outcome
  use mpi_f08, only: f08_comm => MPI_Comm
  implicit none
  private :: outcome, f08_comm
  private :: create_tree, create_tree_f08, load_solver, load_solver_f08
  private :: create_handle, create_handle_f08, load_handle, load_handle_f08

  ! For the typed interface, in place of tree%create_grid and solver%load. Rows count from 1.
  interface hss_create_grid
    module procedure create_tree, create_tree_f08
  end interface
  interface hss_load_solver
    module procedure load_solver, load_solver_f08
  end interface

  ! The functions of hsssolve_mpi.h. Rows count from 0.
  interface hss_tree_create_grid_mpi
    module procedure create_handle, create_handle_f08
  end interface
  interface hss_load_mpi
    module procedure load_handle, load_handle_f08
  end interface

! All are recursive, so that no compiler option makes their locals static.
contains

  recursive integer(c_int32_t) function create_handle(comm, nx, ny, x0, y0, hx, hy, first_row, rows, tree)
    integer, intent(in) :: comm
    integer(c_int64_t), intent(in) :: nx, ny, first_row, rows
    real(c_double), intent(in) :: x0, y0, hx, hy
    type(c_ptr), intent(out) :: tree
    interface
      integer(c_int32_t) function c_create(comm, nx, ny, x0, y0, hx, hy, first_row, rows, tree) &
        bind(C, name='hss_tree_create_grid_mpi_f')
        import
        implicit none
        integer(c_int), value :: comm
        integer(c_int64_t), value :: nx, ny, first_row, rows
        real(c_double), value :: x0, y0, hx, hy
        type(c_ptr), intent(out) :: tree
      end function
    end interface
    create_handle = c_create(int(comm, c_int), nx, ny, x0, y0, hx, hy, first_row, rows, tree)
  end function

  recursive integer(c_int32_t) function create_handle_f08(comm, nx, ny, x0, y0, hx, hy, first_row, rows, tree)
    type(f08_comm), intent(in) :: comm
    integer(c_int64_t), intent(in) :: nx, ny, first_row, rows
    real(c_double), intent(in) :: x0, y0, hx, hy
    type(c_ptr), intent(out) :: tree
    create_handle_f08 = create_handle(comm%MPI_VAL, nx, ny, x0, y0, hx, hy, first_row, rows, tree)
  end function

  recursive integer(c_int32_t) function load_handle(comm, path, solver)
    integer, intent(in) :: comm
    character(*), intent(in) :: path
    type(c_ptr), intent(out) :: solver
    interface
      integer(c_int32_t) function c_load(comm, path, solver) bind(C, name='hss_load_mpi_f')
        import
        implicit none
        integer(c_int), value :: comm
        character(kind=c_char), intent(in) :: path(*)
        type(c_ptr), intent(out) :: solver
      end function
    end interface
    load_handle = c_load(int(comm, c_int), trim(path) // c_null_char, solver)
  end function

  recursive integer(c_int32_t) function load_handle_f08(comm, path, solver)
    type(f08_comm), intent(in) :: comm
    character(*), intent(in) :: path
    type(c_ptr), intent(out) :: solver
    load_handle_f08 = load_handle(comm%MPI_VAL, path, solver)
  end function

  recursive subroutine create_tree(tree, comm, nx, ny, x0, y0, hx, hy, first_row, rows, stat, errmsg)
    type(hss_tree), intent(inout) :: tree
    integer, intent(in) :: comm
    class(*), intent(in) :: nx, ny, first_row, rows
    real(c_double), intent(in) :: x0, y0, hx, hy
    class(*), intent(inout), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(outcome) :: try
    type(c_ptr) :: handle
    integer(c_int64_t) :: grid(2), first, count
    call try%get('nx', nx, grid(1))
    call try%get('ny', ny, grid(2))
    call try%get('first_row', first_row, first)
    call try%get('rows', rows, count)
    if (try%ok()) call try%take(create_handle(comm, grid(1), grid(2), x0, y0, hx, hy, first - 1, count, handle))
    if (try%ok()) call tree%adopt(handle)
    call try%conclude(stat, errmsg)
  end subroutine

  recursive subroutine create_tree_f08(tree, comm, nx, ny, x0, y0, hx, hy, first_row, rows, stat, errmsg)
    type(hss_tree), intent(inout) :: tree
    type(f08_comm), intent(in) :: comm
    class(*), intent(in) :: nx, ny, first_row, rows
    real(c_double), intent(in) :: x0, y0, hx, hy
    class(*), intent(inout), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call create_tree(tree, comm%MPI_VAL, nx, ny, x0, y0, hx, hy, first_row, rows, stat, errmsg)
  end subroutine

  recursive subroutine load_solver(solver, comm, path, stat, errmsg)
    type(hss_solver), intent(inout) :: solver
    integer, intent(in) :: comm
    character(*), intent(in) :: path
    class(*), intent(inout), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(outcome) :: try
    type(c_ptr) :: handle
    call try%take(load_handle(comm, path, handle))
    if (try%ok()) call solver%adopt(handle)
    call try%conclude(stat, errmsg)
  end subroutine

  recursive subroutine load_solver_f08(solver, comm, path, stat, errmsg)
    type(hss_solver), intent(inout) :: solver
    type(f08_comm), intent(in) :: comm
    character(*), intent(in) :: path
    class(*), intent(inout), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call load_solver(solver, comm%MPI_VAL, path, stat, errmsg)
  end subroutine

end module
