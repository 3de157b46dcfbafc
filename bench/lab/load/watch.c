#include "lab/load/watch.h"

#include <stdlib.h>

/* Another process's thread has no clock that we may read. 0 where the kernel does not tell. */
static uint64_t main_thread_time(pid_t process)
{
    char path[64], line[64] = "";
    snprintf(path, sizeof path, "/proc/%d/task/%d/schedstat", process, process);
    FILE *file = fopen(path, "re");
    uint64_t used = file && fgets(line, sizeof line, file) ? strtoull(line, NULL, 10) : 0;
    if (file)
        fclose(file);
    return used;
}

struct cpu_sample watch_sample(struct lab *lab)
{
    struct cpu_sample sample = {0};
    if (lab->options->watch_count)
        sample.control = main_thread_time(lab->options->watched[0]);
    for (unsigned i = 0; i < lab->options->watch_count; i++) {
        clockid_t clock;
        struct timespec used;
        if (clock_getcpuclockid(lab->options->watched[i], &clock) != 0 ||
            clock_gettime(clock, &used) != 0)
            lab_fault(lab, "a watched process is not running", NULL);
        else
            sample.all += (uint64_t)used.tv_sec * 1000000000 + (uint64_t)used.tv_nsec;
    }
    return sample;
}
