/* Traced messages for other tools: as pcapng, and as HEP for Homer. */
#pragma once

#include <stdio.h>

#include <imsedge/messages/trace.h>

struct capture {
    FILE *file;
    uint32_t sequences[2]; /* of the TCP that we make up for a policy server: in, and out */
};

/* Each of these sets errno on failure. */
bool capture_start(struct capture *capture);
/* SIP is written as plain UDP, with a comment that says how it really went. */
bool capture_write(struct capture *capture, const struct trace_record *record, struct text message);

/* Of SIP alone. */
bool hep_send(int socket, const struct trace_record *record, struct text message);
