/* What some targets need of the C library, OpenSSL and libevent. */
#define OPENSSL_SUPPRESS_DEPRECATED /* a provider would do what RAND_METHOD does */
#include <time.h>

#include <event2/event.h>
#include <openssl/rand.h>

#include <imsedge/base/fingerprint.h>

#include "fuzz.h"

/* In the C library's place. TLS tickets and the numbers of policy requests have the time in them.
 */
time_t time(time_t *result)
{
    enum { CALENDAR = 1800000000 };
    if (result)
        *result = CALENDAR;
    return CALENDAR;
}

static int give_bytes(unsigned char *bytes, int count)
{
    static uint64_t state;
    for (int i = 0; i < count; i++)
        bytes[i] = (uint8_t)(state = fingerprint_mix(state, 1));
    return 1;
}

void fix_randomness(void)
{
    static const RAND_METHOD method = {.bytes = give_bytes};
    REQUIRE(RAND_set_rand_method(&method));
}

struct event_base *idle_loop(void)
{
    static struct event_base *loop;
    REQUIRE(loop || (loop = event_base_new()));
    return loop;
}
