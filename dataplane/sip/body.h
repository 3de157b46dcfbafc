/* The parts of a body, and its session description (RFC 2046 5.1, RFC 5621). */
#pragma once

#include "sip/message.h"

enum sdp_presence {
    SDP_ABSENT,
    SDP_PRESENT,
    SDP_HIDDEN, /* there may be one that we cannot read, or there are several */
};

/* Multiparts may be nested this deep. */
enum { MULTIPART_DEPTH_LIMIT = 3 };

struct sdp_place {
    struct text sdp;
    unsigned depth;
    /* The length_header of its own part and of those around that, outermost first. */
    struct text length_headers[MULTIPART_DEPTH_LIMIT];
};

enum sdp_presence sip_locate_sdp(const struct sip_message *message, struct sdp_place *place);
enum sdp_presence sip_find_sdp(const struct sip_message *message, struct text *sdp);

/* A whole body, or a part of one. */
struct body_part {
    struct text type; /* with its parameters */
    struct text disposition;
    struct text content;
    struct text whole;         /* a part has its delimiter and its headers too */
    struct text length_header; /* a part's own Content-Length, as a whole line; or empty */
    bool is_encoded;
};

enum content { CONTENT_OTHER, CONTENT_SDP, CONTENT_MULTIPART, CONTENT_HIDDEN };

struct body_part sip_body_of(const struct sip_message *message);
/* Whether it has two types, or two encodings. */
bool sip_body_is_ambiguous(const struct sip_message *message);
enum content body_part_content(const struct body_part *part);

/* A multipart that is being walked. */
struct multipart {
    struct text boundary;
    struct text rest; /* from just after a delimiter's boundary; empty at the end */
};

/* False if it has no boundary, or no delimiter. */
bool multipart_open(const struct body_part *part, struct multipart *multipart);
bool multipart_take(struct multipart *multipart, struct body_part *part);
