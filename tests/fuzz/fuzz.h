/* What the fuzz targets share. A target takes any bytes, and aborts if a promise is broken. */
#pragma once

#include "sip/message.h"

#define REQUIRE(condition) ((condition) ? (void)0 : broken(__FILE__, __LINE__, #condition))
_Noreturn void broken(const char *file, int line, const char *condition);

/* These read zeros once the input is used up. */
uint32_t take_number(struct text *input, size_t size);
static inline uint8_t take_byte(struct text *input)
{
    return (uint8_t)take_number(input, 1);
}

/* As much as there is. */
struct text take_text(struct text *input, size_t length);

/* From one "@@" to the next, without them. */
struct text take_step(struct text *script);

/* On the heap, followed by just `padding` bytes that tempt a parser to read on. */
struct text copy_of(struct text text, size_t padding);
void copy_free(struct text copy);

static inline bool lies_within(struct text view, struct text whole)
{
    return !view.length || (view.data >= whole.data && view.length <= whole.length &&
                            text_end(view) <= text_end(whole));
}

const struct sip_scanner *best_scanner(void);

/* libraries.c */
/* From now on OpenSSL's random numbers are the same in each process. */
void fix_randomness(void);
/* It lasts as long as the process, and turns only when a target turns it. */
struct event_base *idle_loop(void);

void fuzz_sip(struct text input);
void fuzz_sdp(struct text input);
void fuzz_multipart(struct text input);
void fuzz_stun(struct text input);
void fuzz_tokens(struct text input);
void fuzz_open_calls(struct text input);
void fuzz_csv(struct text input);
void fuzz_dns(struct text input);
void fuzz_n5(struct text input);
void fuzz_ng(struct text input);
void fuzz_tls(struct text input);
void fuzz_envelope(struct text input);
void fuzz_cdr_queue(struct text input);
void fuzz_replay_file(struct text input);
/* A part of the target "tcp". */
void fuzz_framer(struct text input);
