! A wall, held at one face and cooled at the other, by Crank-Nicolson.
! Reads wall.nml, and prints the profile at the end.
program wall
  implicit none
  integer :: n, steps, step, i, unit
  double precision :: thickness, k, rho_c, dt, T_start, T_held, h, T_air, dx, r, biot
  double precision, allocatable :: T(:), below(:), diagonal(:), rhs(:)
  namelist /input/ n, steps, dt, thickness, k, rho_c, T_start, T_held, h, T_air

  open (newunit=unit, file='wall.nml', status='old')
  read (unit, nml=input)
  close (unit)

  dx = thickness / n
  r = 0.5d0 * k / rho_c * dt / dx**2
  biot = h * dx / k
  allocate (T(0:n), below(n), diagonal(n), rhs(n))
  T = T_start
  T(0) = T_held

  ! The last node has half a cell. The matrix is factorised once.
  below = -r
  below(n) = -2 * r
  diagonal = 1 + 2 * r
  diagonal(n) = 1 + 2 * r * (1 + biot)
  do i = 2, n
    below(i) = below(i) / diagonal(i-1)
    diagonal(i) = diagonal(i) + below(i) * r
  end do

  do step = 1, steps
    rhs(1:n-1) = T(1:n-1) + r * (T(0:n-2) - 2 * T(1:n-1) + T(2:n))
    rhs(1) = rhs(1) + r * T_held
    rhs(n) = T(n) + 2 * r * (T(n-1) - T(n) + biot * (2 * T_air - T(n)))
    do i = 2, n
      rhs(i) = rhs(i) - below(i) * rhs(i-1)
    end do
    T(n) = rhs(n) / diagonal(n)
    do i = n - 1, 1, -1
      T(i) = (rhs(i) + r * T(i+1)) / diagonal(i)
    end do
  end do

  print '(a, i0, a)', ' Finished after ', steps, ' steps'
  print '(2a14)', 'x', 'T'
  print '(2es14.5)', (i * dx, T(i), i = 0, n)
end program wall
