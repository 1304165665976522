! Forward Euler on a rod with fixed ends. Reads heat.nml, and writes T.dat.
program heat
  implicit none
  integer :: n, steps, i, unit
  double precision :: length, alpha, dt, left, right, dx
  double precision, allocatable :: T(:)
  namelist /rod/ n, steps, length, alpha, dt, left, right
  namelist /start/ T

  open (newunit=unit, file='heat.nml', status='old')
  read (unit, nml=rod)
  allocate (T(0:n))
  read (unit, nml=start)
  close (unit)

  dx = length / n
  T(0) = left
  T(n) = right
  do i = 1, steps
    T(1:n-1) = T(1:n-1) + alpha * dt / dx**2 * (T(0:n-2) - 2 * T(1:n-1) + T(2:n))
  end do

  open (newunit=unit, file='T.dat')
  do i = 0, n
    write (unit, *) i * dx, T(i)
  end do
  close (unit)
end program heat
