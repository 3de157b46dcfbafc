/* DPDK's af_packet driver names its fanout group by the process id XOR the link's index, and gives
 * up if another process in the network namespace has that name for another link. Processes that
 * start one after the other often do. This takes the place of libc's function, and tries further
 * names. Each queue tries the same ones, so all of a link's meet in one group. */
#include <errno.h>
#include <linux/if_packet.h>
#include <stdint.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { NAMES = 16, NAME_STEP = 0x1000 };

int setsockopt(int socket, int level, int option, const void *value, socklen_t size)
{
    uint32_t wanted;
    long result = syscall(SYS_setsockopt, socket, level, option, value, size);
    if (level != SOL_PACKET || option != PACKET_FANOUT || size != sizeof wanted)
        return (int)result;
    memcpy(&wanted, value, sizeof wanted);
    for (uint32_t tried = 1; result && errno == EINVAL && tried < NAMES; tried++) {
        uint32_t other = wanted ^ tried * NAME_STEP;
        result = syscall(SYS_setsockopt, socket, level, option, &other, size);
    }
    return (int)result;
}
