/* The socket of a memif, and which session its queues use. A thread of the link's own does a
 * server's handshakes, and learns when the peer has gone. */
#include "net/devices/memif/memif.h"

#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "net/devices/memif/session.h"

struct memif {
    const struct network *network;
    const struct port *port;
    struct sockaddr_un address;
    int claim;    /* a server's lock on its path, or -1 */
    int listener; /* likewise */
    int bell;     /* has the thread look at `session` and `is_stopping` */
    bool has_thread;
    pthread_t thread;
    pthread_mutex_t lock;                  /* for a change of these, and for taking hold of one */
    struct memif_session *_Atomic session; /* or NULL */
    struct memif_session *greeted;         /* whose handshake is going on, or NULL */
    atomic_bool is_stopping;
    _Atomic uint64_t missed;
    struct memif_session *held[WORKER_LIMIT]; /* by each queue */
};

/* The link becomes the holder of `session`, which may be NULL. */
static void publish(struct memif *link, struct memif_session *session)
{
    pthread_mutex_lock(&link->lock);
    struct memif_session *former = atomic_exchange(&link->session, session);
    pthread_mutex_unlock(&link->lock);
    if (former)
        shutdown(former->socket, SHUT_RDWR);
    memif_session_let_go(former);
}

__attribute__((cold)) static void change_session(struct memif *link, unsigned queue)
{
    memif_session_let_go(link->held[queue]);
    pthread_mutex_lock(&link->lock);
    if ((link->held[queue] = link->session))
        link->held[queue]->holders++;
    pthread_mutex_unlock(&link->lock);
}

static struct memif_session *session_of(struct memif *link, unsigned queue)
{
    if (link->held[queue] != atomic_load_explicit(&link->session, memory_order_relaxed))
        change_session(link, queue);
    return link->held[queue];
}

static void set_greeted(struct memif *link, struct memif_session *session)
{
    pthread_mutex_lock(&link->lock);
    link->greeted = session;
    pthread_mutex_unlock(&link->lock);
}

static void accept_client(struct memif *link)
{
    int socket = accept4(link->listener, NULL, NULL, SOCK_CLOEXEC);
    struct memif_session *session = socket < 0 ? NULL : memif_session_create(socket, false);
    if (!session) {
        usleep(1000); /* the listener stays readable while descriptors are short */
        return;
    }
    set_greeted(link, session);
    bool is_connected =
        !link->session && !link->is_stopping && !memif_greet_client(session, link->port->queues);
    set_greeted(link, NULL);
    if (is_connected)
        publish(link, session);
    else
        memif_session_let_go(session);
}

/* After the handshake a peer has nothing to say but that it leaves. */
static void *watch(void *argument)
{
    struct memif *link = argument;
    while (!link->is_stopping) {
        const struct memif_session *session = link->session;
        struct pollfd watched[] = {{link->bell, POLLIN, 0},
                                   {session ? session->socket : -1, POLLIN, 0},
                                   {link->listener, POLLIN, 0}};
        poll(watched, LENGTH_OF(watched), -1);
        if (watched[0].revents)
            eventfd_read(link->bell, &(eventfd_t){0});
        else if (watched[1].revents)
            publish(link, NULL);
        else if (watched[2].revents)
            accept_client(link);
    }
    return NULL;
}

static int new_socket(int flags)
{
    return socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | flags, 0);
}

/* A server that was killed leaves its socket behind. The lock tells that from a live one. */
static bool serve(struct memif *link, struct failure *failure)
{
    enum { BACKLOG = 4 };
    const char *path = link->address.sun_path;
    char lock_path[sizeof link->address.sun_path + sizeof ".lock"];
    struct stat status;
    snprintf(lock_path, sizeof lock_path, "%s.lock", path);
    link->claim = open(lock_path, O_RDONLY | O_CREAT | O_CLOEXEC, 0600);
    if (link->claim >= 0 && flock(link->claim, LOCK_EX | LOCK_NB) != 0)
        return fail(failure, "another imsedge serves it. Stop that, or name another path");
    if (link->claim >= 0 && lstat(path, &status) == 0 && S_ISSOCK(status.st_mode))
        unlink(path);
    int listener = link->claim < 0 ? -1 : new_socket(SOCK_NONBLOCK);
    if (listener >= 0 &&
        bind(listener, (const struct sockaddr *)&link->address, sizeof link->address) == 0 &&
        listen(listener, BACKLOG) == 0) {
        link->listener = listener;
        return true;
    }
    fail(failure, "%s. Name a free path in a directory that this user may write to",
         strerror(errno));
    if (listener >= 0)
        close(listener);
    return false;
}

bool memif_is_served(const char *path)
{
    char lock_path[DEVICE_TARGET_SIZE + sizeof ".lock"];
    snprintf(lock_path, sizeof lock_path, "%s.lock", path);
    int claim = open(lock_path, O_RDONLY | O_CLOEXEC);
    if (claim < 0)
        return false;
    bool is_served = flock(claim, LOCK_SH | LOCK_NB) != 0;
    close(claim);
    return is_served;
}

static bool connect_to_server(struct memif *link, struct failure *failure)
{
    int socket = new_socket(0);
    struct memif_session *session = socket < 0 ? NULL : memif_session_create(socket, true);
    if (!session)
        return fail(failure, "%s", strerror(errno));
    const char *fault =
        connect(socket, (const struct sockaddr *)&link->address, sizeof link->address) == 0
            ? memif_greet_server(session, link->port)
            : "nothing serves it";
    if (fault) {
        memif_session_let_go(session);
        return fail(failure, "%s. Start the server first, and stop any other client", fault);
    }
    publish(link, session);
    eventfd_write(link->bell, 1);
    return true;
}

void memif_reconnect(const struct port *port)
{
    struct memif *link = port->state;
    struct failure ignored;
    if (!link->session)
        connect_to_server(link, &ignored);
}

static void stop(struct port *port)
{
    struct memif *link = port->state;
    pthread_mutex_lock(&link->lock);
    link->is_stopping = true;
    if (link->greeted)
        shutdown(link->greeted->socket, SHUT_RDWR);
    pthread_mutex_unlock(&link->lock);
    if (link->has_thread) {
        eventfd_write(link->bell, 1);
        pthread_join(link->thread, NULL);
    }
    publish(link, NULL);
    for (unsigned queue = 0; queue < port->queues; queue++)
        memif_session_let_go(link->held[queue]);
    if (link->listener >= 0)
        unlink(link->address.sun_path);
    const int files[] = {link->listener, link->claim, link->bell};
    for (size_t i = 0; i < LENGTH_OF(files); i++)
        if (files[i] >= 0)
            close(files[i]);
    free(link);
}

static bool start_thread(struct memif *link, struct failure *failure)
{
    int error = link->bell < 0 ? EMFILE : pthread_create(&link->thread, NULL, watch, link);
    if (error)
        return fail(failure, "its thread did not start: %s", strerror(error));
    pthread_setname_np(link->thread, "memif");
    return link->has_thread = true;
}

static bool start(struct port *port, unsigned number, const struct network *network,
                  struct failure *failure)
{
    (void)number;
    struct memif *link = port->state = malloc(sizeof *link);
    if (!link)
        return fail(failure, "out of memory");
    *link = (struct memif){.network = network,
                           .port = port,
                           .address.sun_family = AF_UNIX,
                           .claim = -1,
                           .listener = -1,
                           .bell = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC),
                           .lock = PTHREAD_MUTEX_INITIALIZER};
    _Static_assert(DEVICE_TARGET_SIZE <= sizeof link->address.sun_path, "a path fits");
    memcpy(link->address.sun_path, port->device.target, DEVICE_TARGET_SIZE);
    if ((port->memif_client ? connect_to_server : serve)(link, failure) &&
        start_thread(link, failure))
        return true;
    stop(port);
    return false;
}

static unsigned receive_frames(const struct port *port, unsigned queue, struct rte_mbuf **frames,
                               unsigned limit)
{
    struct memif *link = port->state;
    struct memif_session *session = session_of(link, queue);
    return session ? memif_receive(session, queue, link->network, frames, limit, &link->missed) : 0;
}

static unsigned preview(const struct port *port, unsigned queue, struct text *frames,
                        unsigned limit)
{
    struct memif_session *session = session_of(port->state, queue);
    return session ? memif_preview(session, queue, frames, limit) : 0;
}

static unsigned receive_except(const struct port *port, unsigned queue, struct rte_mbuf **frames,
                               unsigned count, uint64_t unwanted)
{
    const struct memif *link = port->state;
    return memif_receive_except(link->held[queue], queue, link->network, frames, count, unwanted);
}

static unsigned send_frames(const struct port *port, unsigned queue, struct rte_mbuf **frames,
                            unsigned count)
{
    struct memif_session *session = session_of(port->state, queue);
    return session ? memif_send(session, queue, frames, count) : 0;
}

static bool is_up(const struct port *port)
{
    const struct memif *link = port->state;
    return link->session != NULL;
}

static uint64_t missed(const struct port *port)
{
    const struct memif *link = port->state;
    return link->missed;
}

const struct driver memif_driver = {.start = start,
                                    .stop = stop,
                                    .receive = receive_frames,
                                    .send = send_frames,
                                    .is_up = is_up,
                                    .missed = missed,
                                    .preview = preview,
                                    .receive_except = receive_except};
