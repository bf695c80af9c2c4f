// The eigenvalues and eigenvectors of small symmetric matrices, by Jacobi's method.
//
// A thread block takes one matrix. In each step the indices meet in disjoint pairs, as in a round
// robin, so all their rotations apply at once. A pair is left alone if its entry is small beside
// its own two diagonal ones, which keeps small eigenvalues of a graded matrix accurate.
#include "common.cuh"

constexpr int kMostSide = 256, kMostSweeps = 30;

template <class T>
struct Rotation {
  int p, q;  // If the side is odd, one index in each step is paired with itself.
  T cosine, sine;

  GPC_DEVICE void apply(T& first, T& second) const {
    const T kept = first;
    first = cosine * kept - sine * second, second = sine * kept + cosine * second;
  }
};

template <class T>
GPC_DEVICE Rotation<T> rotation_for(const T* a, int side, int step, int pair, T tolerance) {
  const int ring = (side - 1) | 1, p = (step + pair) % ring;
  const int q = pair ? (step + ring - pair) % ring : ring < side ? ring : p;
  const T first = a[p * side + p], second = a[q * side + q], both = a[p * side + q];
  if (p == q || !(both * both > tolerance * tolerance * fabs(first * second))) return {p, q, 1, 0};
  const T ratio = (second - first) / (2 * both), size = fabs(ratio);
  const T tangent = (ratio < 0 ? -1 : 1) / (size + (size > T(1e15) ? size : sqrt(1 + size * size)));
  const T cosine = 1 / sqrt(1 + tangent * tangent);
  return {p, q, cosine, tangent * cosine};
}

// `a` is destroyed, and `v` is scratch. The results are sorted, the largest value first.
template <class T>
GPC_DEVICE void diagonalise(T* a, T* v, int side, T* values, T* vectors, T tolerance,
                            Rotation<T>* rotations, int* latest) {
  const i64 start = i64(blockIdx.x) * side * side;
  a += start, v += start, vectors += start, values += i64(blockIdx.x) * side;
  const int pairs = (side + 1) / 2;
  for (int i = thread(); i < side * side; i += kThreads) v[i] = T(i / side == i % side);
  if (thread() == 0) latest[0] = latest[1] = -1;
  __syncthreads();
  for (int sweep = 0; sweep < kMostSweeps; ++sweep) {
    for (int step = 0; step < ((side - 1) | 1); ++step) {
      if (thread() < pairs) {
        rotations[thread()] = rotation_for(a, side, step, thread(), tolerance);
        if (rotations[thread()].sine != 0) latest[sweep % 2] = sweep;  // All write the same.
      }
      __syncthreads();
      for (int i = thread(); i < pairs * pairs; i += kThreads) {
        const Rotation<T> down = rotations[i / pairs], across = rotations[i % pairs];
        T *upper = a + down.p * side, *lower = a + down.q * side;
        T w = upper[across.p], x = upper[across.q], y = lower[across.p], z = lower[across.q];
        down.apply(w, y), down.apply(x, z), across.apply(w, x), across.apply(y, z);
        if (i / pairs == i % pairs && down.sine != 0) x = y = 0;
        upper[across.p] = w, upper[across.q] = x, lower[across.p] = y, lower[across.q] = z;
      }
      for (int i = thread(); i < side * pairs; i += kThreads) {
        const Rotation<T> across = rotations[i % pairs];
        if (across.sine != 0)
          across.apply(v[i / pairs * side + across.p], v[i / pairs * side + across.q]);
      }
      __syncthreads();
    }
    if (latest[sweep % 2] != sweep) break;
  }
  if (thread() >= side) return;
  const T own = a[thread() * (side + 1)];
  int rank = 0;
  for (int i = 0; i < side; ++i) {  // NaN counts as a tie, so that each rank is still taken once.
    const T other = a[i * (side + 1)];
    const bool known = own == own, other_known = other == other;
    rank += known != other_known ? other_known : other > own || (!(other < own) && i < thread());
  }
  values[rank] = own;
  for (int i = 0; i < side; ++i) vectors[i * side + rank] = v[i * side + thread()];
}

#define GPC_JACOBI(name, T, tolerance)                                         \
  GPC_KERNEL name(T* a, T* v, int side, T* values, T* vectors) {               \
    __shared__ Rotation<T> rotations[kMostSide / 2];                           \
    __shared__ int latest[2];                                                  \
    diagonalise<T>(a, v, side, values, vectors, tolerance, rotations, latest); \
  }

GPC_JACOBI(jacobi_float32, float, 2e-7f)
GPC_JACOBI(jacobi_float64, double, 4e-16)
