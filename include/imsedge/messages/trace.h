/* Copies of one user's messages, on their way from the thread that has them to the control thread.
 * That makes a tracer for each thread while a trace runs. Keys are still in them. */
#pragma once

#include <stdatomic.h>

#include <imsedge/base/selector.h>

enum { TRACER_SIZE = 1 << 21, TRACED_SIZE_LIMIT = 65000, TRACER_MEMORY = 1024 };

enum traced_kind { TRACED_SIP, TRACED_DIAMETER, TRACED_HTTP, TRACED_CAUSE };

enum traced_side { TRACED_PHONE, TRACED_CORE, TRACED_PEER, TRACED_POLICY };

extern const char *const traced_kind_names[TRACED_CAUSE + 1];
extern const char *const traced_side_names[TRACED_POLICY + 1];

struct trace_record {
    uint64_t time; /* microseconds since 1970 */
    uint32_t length;
    uint8_t kind;      /* enum traced_kind */
    uint8_t side;      /* enum traced_side */
    uint8_t transport; /* enum transport_kind */
    uint8_t realm;
    bool is_outgoing;
    bool is_in_esp;
    struct endpoint local;
    struct endpoint remote;
};

/* What is sent on account of a message is traced if that is, and need not be looked into. */
enum in_hand { IN_HAND_NOTHING, IN_HAND_TRACED, IN_HAND_OTHER };

struct tracer {
    struct selector selector;
    enum in_hand in_hand;
    uint64_t
        learned[TRACER_MEMORY]; /* hashes of the Call-IDs, flows and addresses that have matched */
    _Atomic uint64_t written;
    _Atomic uint64_t read;
    _Atomic uint64_t lost; /* records that found no room */
    char bytes[TRACER_SIZE];
};

/* The tracing thread's end. It sets the time and the length, and cuts a longer message. */
void tracer_write(struct tracer *tracer, struct trace_record *record, struct text message);
void tracer_learn(struct tracer *tracer, const void *bytes, size_t size);
bool tracer_has_learned(const struct tracer *tracer, const void *bytes, size_t size);

/* The control thread's end. False if there is none. */
bool tracer_peek(const struct tracer *tracer, struct trace_record *record);
/* Of the record that was peeked at. */
void tracer_take(struct tracer *tracer, const struct trace_record *record, char *message);
