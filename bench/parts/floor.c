/* Times the least that a call with ESP over memif can cost: its frames through the bare device, and
 * its ESP packets through bare intel-ipsec-mb.
 *
 * A second process, on another CPU, stands for the lab. The two go in step, a batch of calls at a
 * time: the peer fills the rings, this end takes every frame and sends its own, and the peer takes
 * those. Only this end's work is timed, so the floor has full bursts and no waiting. */
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <jansson.h>

#include "bare_esp.h"
#include "net/stack.h"
#include "rounds.h"

enum { LINKS = 2, CALLS = 16, BATCHES = 30, FRAME_LIMIT = 8, PACKET_ROOM = 4096 };
enum { PATIENCE = 30000 }; /* milliseconds, for the whole run */
_Static_assert(CALLS *FRAME_LIMIT <= BARE_BURST_LIMIT, "a batch's packets are one burst");

enum way { TO_PROXY, FROM_PROXY, WAYS };

/* Of one call. */
struct lengths {
    unsigned count;
    uint16_t bytes[FRAME_LIMIT];
};

struct call {
    struct lengths frames[WAYS][LINKS];
    struct lengths esp_packets[WAYS];
};

/* Whose move it is. The two processes share it. */
enum move { MOVE_STARTING, MOVE_OF_PEER, MOVE_OF_PROXY, MOVE_NONE_LEFT };

/* Either process's end of the links. */
struct end {
    struct call call;
    _Atomic enum move *move;
    uint64_t deadline;
    struct settings settings;
    struct network network;
};

struct crypto {
    struct bare_esp library;
    IMB_JOB jobs[WAYS][BARE_BURST_LIMIT];
    uint32_t counts[WAYS];
    struct bare_keys keys[CALLS];
    _Alignas(64) uint8_t packets[WAYS][BARE_BURST_LIMIT][PACKET_ROOM + 64];
};

static bool add_length(struct lengths *lengths, int bytes, int least, int most)
{
    if (lengths->count == FRAME_LIMIT || bytes < least || bytes > most)
        return false;
    lengths->bytes[lengths->count++] = (uint16_t)bytes;
    return true;
}

/* `json` is the lab's `frames_of_a_call`. */
static bool read_call(struct call *call, const char *json)
{
    enum { LEAST_ESP = ESP_HEADROOM + 16 + BARE_ICV_SIZE };
    json_t *frames = json_loads(json, 0, NULL);
    bool good = json_array_size(frames);
    for (size_t i = 0; good && i < json_array_size(frames); i++) {
        const char *link = "";
        int to_proxy = 0, bytes = 0, esp_bytes = 0;
        json_unpack(json_array_get(frames, i), "{ss sb si si}", "link", &link, "to_proxy",
                    &to_proxy, "bytes", &bytes, "esp_bytes", &esp_bytes);
        enum way way = to_proxy ? TO_PROXY : FROM_PROXY;
        good = add_length(&call->frames[way][strcmp(link, "core") == 0], bytes, RTE_ETHER_HDR_LEN,
                          RTE_ETHER_MAX_LEN);
        if (good && esp_bytes)
            good = add_length(&call->esp_packets[way], esp_bytes, LEAST_ESP, PACKET_ROOM);
    }
    json_decref(frames);
    return good;
}

/* Returns the move that follows `past`, or MOVE_NONE_LEFT at the deadline. */
static enum move await_move_after(const struct end *end, enum move past)
{
    enum move move;
    while ((move = *end->move) == past)
        if (clock_milliseconds() > end->deadline)
            return MOVE_NONE_LEFT;
    return move;
}

static bool open_links(struct end *end, const char *directory, bool is_peer)
{
    struct settings *settings = &end->settings;
    struct failure failure;
    settings->workers = 1;
    settings->buffers = 4096;
    settings->interface_count = LINKS;
    for (unsigned link = 0; link < LINKS; link++) {
        struct interface_settings *interface = &settings->interfaces[link];
        *interface = (struct interface_settings){
            .device.kind = DEVICE_MEMIF, .mtu = 1500, .memif_client = is_peer};
        snprintf(interface->device.target, sizeof interface->device.target, "%s/floor%u.sock",
                 directory, link);
    }
    if (network_prepare(&end->network, settings, &failure) && network_open(&end->network, &failure))
        return true;
    fprintf(stderr, "bench-floor: %s\n", failure.message);
    return false;
}

static bool await_links(const struct end *end)
{
    for (unsigned link = 0; link < LINKS; link++) {
        while (network_link(&end->network, link).state != LINK_UP) {
            if (clock_milliseconds() > end->deadline)
                return false;
            usleep(1000);
        }
    }
    return true;
}

/* Their bytes are whatever the buffers hold: the device copies them all the same. */
static bool send_batch(const struct end *end, enum way way)
{
    for (unsigned link = 0; link < LINKS; link++) {
        const struct lengths *lengths = &end->call.frames[way][link];
        struct rte_mbuf *frames[CALLS * FRAME_LIMIT];
        uint16_t count = (uint16_t)(CALLS * lengths->count);
        if (rte_pktmbuf_alloc_bulk(end->network.pools[BUFFER_SMALL], frames, count) != 0)
            return false;
        for (unsigned i = 0; i < count; i++)
            frames[i]->pkt_len = frames[i]->data_len = lengths->bytes[i % lengths->count];
        if (port_send(&end->network.ports[link], 0, frames, count) != count)
            return false;
    }
    return true;
}

/* False unless the whole batch was there. */
static bool receive_batch(const struct end *end, enum way way)
{
    for (unsigned link = 0; link < LINKS; link++) {
        struct rte_mbuf *frames[BURST];
        unsigned total = 0, received;
        while ((received = port_receive(&end->network.ports[link], 0, frames, BURST))) {
            rte_pktmbuf_free_bulk(frames, received);
            total += received;
        }
        if (total != CALLS * end->call.frames[way][link].count)
            return false;
    }
    return true;
}

static bool be_peer(struct end *end, const char *directory)
{
    if (await_move_after(end, MOVE_STARTING) != MOVE_OF_PEER || !open_links(end, directory, true) ||
        !await_links(end))
        return false;
    for (;;) {
        if (!send_batch(end, TO_PROXY))
            return false;
        *end->move = MOVE_OF_PROXY;
        if (await_move_after(end, MOVE_OF_PROXY) != MOVE_OF_PEER)
            return true;
        if (!receive_batch(end, FROM_PROXY))
            return false;
    }
}

/* Each call has a key of its own. */
static bool prepare_crypto(struct crypto *crypto, const struct call *call)
{
    if (!bare_esp_init(&crypto->library))
        return false;
    const struct suite *suite = &suites[suite_find(TEXT("hmac-sha-1-96"), TEXT("aes-cbc"))];
    for (unsigned number = 0; number < CALLS; number++) {
        struct aka_keys keys;
        struct esp_secrets secrets;
        memset(&keys, (int)number, sizeof keys);
        esp_secrets_derive(&secrets, suite, &keys);
        bare_keys_init(&crypto->library, &crypto->keys[number], &secrets);
    }
    for (enum way way = 0; way < WAYS; way++) {
        const struct lengths *lengths = &call->esp_packets[way];
        crypto->counts[way] = CALLS * lengths->count;
        for (unsigned i = 0; i < crypto->counts[way]; i++)
            crypto->jobs[way][i] =
                bare_job(&crypto->keys[i / lengths->count], crypto->packets[way][i],
                         lengths->bytes[i % lengths->count]);
    }
    bare_choose_hasher(&crypto->library, crypto->jobs[TO_PROXY], crypto->counts[TO_PROXY]);
    return true;
}

/* Adds its nanoseconds for one call of a round. */
static bool time_batch(struct end *end, struct crypto *crypto, double *device, double *esp)
{
    if (await_move_after(end, MOVE_OF_PEER) != MOVE_OF_PROXY)
        return false;
    uint64_t start = clock_nanoseconds();
    bool good = receive_batch(end, TO_PROXY) && send_batch(end, FROM_PROXY);
    uint64_t middle = clock_nanoseconds();
    good = good && bare_open(&crypto->library, crypto->jobs[TO_PROXY], crypto->counts[TO_PROXY]) &&
           bare_seal(&crypto->library, crypto->jobs[FROM_PROXY], crypto->counts[FROM_PROXY]);
    *esp += (double)(clock_nanoseconds() - middle) / (CALLS * BATCHES);
    *device += (double)(middle - start) / (CALLS * BATCHES);
    *end->move = MOVE_OF_PEER;
    return good;
}

static bool be_proxy(struct end *end, const char *directory, struct side_of_trial sides[2])
{
    static struct crypto crypto;
    if (!prepare_crypto(&crypto, &end->call) || !open_links(end, directory, false))
        return false;
    *end->move = MOVE_OF_PEER;
    if (!await_links(end))
        return false;
    for (size_t round = 0; round < ROUNDS; round++)
        for (unsigned batch = 0; batch < BATCHES; batch++)
            if (!time_batch(end, &crypto, &sides[0].nanoseconds[round],
                            &sides[1].nanoseconds[round]))
                return false;
    return await_move_after(end, MOVE_OF_PEER) == MOVE_OF_PROXY;
}

/* The peer gets the first CPU that we may use, and the proxy's end the last. */
static bool pin(bool is_peer)
{
    cpu_set_t allowed, one = {0};
    if (sched_getaffinity(0, sizeof allowed, &allowed) != 0 || CPU_COUNT(&allowed) < 2)
        return false;
    size_t cpu = is_peer ? 0 : CPU_SETSIZE - 1;
    while (!CPU_ISSET(cpu, &allowed))
        cpu = is_peer ? cpu + 1 : cpu - 1;
    CPU_SET(cpu, &one);
    return sched_setaffinity(0, sizeof one, &one) == 0;
}

int main(int argc, char **argv)
{
    static struct end end;
    static struct side_of_trial sides[] = {{.name = "floor_device_ns_per_call"},
                                           {.name = "floor_esp_ns_per_call"}};
    if (argc != 3 || !read_call(&end.call, argv[2])) {
        fputs("usage: bench-floor DIRECTORY-FOR-SOCKETS FRAMES-AS-JSON\n", stderr);
        return EXIT_FAILURE;
    }
    end.deadline = clock_milliseconds() + PATIENCE;
    end.move =
        mmap(NULL, sizeof *end.move, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    pid_t peer = end.move == MAP_FAILED ? -1 : fork();
    if (peer == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        if (!pin(true) || !be_peer(&end, argv[1]))
            *end.move = MOVE_NONE_LEFT;
        _exit(EXIT_SUCCESS);
    }
    bool good = peer > 0 && pin(false) && be_proxy(&end, argv[1], sides);
    if (good)
        print_rounds(sides);
    else
        fputs("bench-floor: it needs two CPUs, and every frame must arrive\n", stderr);
    network_close(&end.network);
    if (peer > 0 && kill(peer, SIGKILL) == 0)
        waitpid(peer, NULL, 0);
    return good ? EXIT_SUCCESS : EXIT_FAILURE;
}
