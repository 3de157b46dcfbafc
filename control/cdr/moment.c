#include "cdr/moment.h"

#include <imsedge/base/clock.h>
#include <imsedge/base/fingerprint.h>

static uint64_t read_boot(void)
{
    char id[36]; /* a UUID */
    FILE *file = fopen("/proc/sys/kernel/random/boot_id", "re");
    if (!file)
        return 0;
    size_t length = fread(id, 1, sizeof id, file);
    fclose(file);
    return length == sizeof id ? XXH3_64bits(id, sizeof id) | 1 : 0;
}

struct moment moment_first(void)
{
    struct moment moment = {.boot = read_boot()};
    moment_advance(&moment);
    moment.steady = moment.calendar;
    return moment;
}

/* A thread that is held up between two clocks would take that for a step. */
void moment_advance(struct moment *moment)
{
    uint64_t monotonic;
    do {
        struct timespec uptime;
        monotonic = clock_milliseconds();
        moment->calendar = clock_calendar();
        clock_gettime(CLOCK_BOOTTIME, &uptime);
        moment->uptime = (uint64_t)uptime.tv_sec * 1000 + (uint64_t)uptime.tv_nsec / 1000000;
    } while (clock_milliseconds() > monotonic + 1);
    moment->steady += monotonic - moment->monotonic;
    moment->monotonic = monotonic;
}

uint64_t moment_steady_since(const struct moment *earlier, const struct moment *now)
{
    if (now->boot && now->boot == earlier->boot && now->uptime >= earlier->uptime)
        return earlier->steady + (now->uptime - earlier->uptime);
    if (now->calendar > earlier->calendar)
        return earlier->steady + (now->calendar - earlier->calendar);
    return earlier->steady;
}

void serialize_moment(struct serializer *serializer, struct moment *moment)
{
    serialize_64(serializer, &moment->steady);
    serialize_64(serializer, &moment->calendar);
    serialize_64(serializer, &moment->uptime);
    serialize_64(serializer, &moment->boot);
}
