// A module of its own, safe on any processor, that says which builds of the core can run.
#include <nanobind/nanobind.h>

NB_MODULE(_processor, m) {
  nanobind::list usable;
  usable.append("baseline");
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2")) {
    usable.append("avx2");
    if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512vbmi") &&
        __builtin_cpu_supports("avx512vbmi2")) {
      usable.append("avx512");
    }
  }
#endif
  m.attr("instruction_sets") = usable;
}
