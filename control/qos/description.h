/* What one party's SDP says that bears on its bearers (TS 29.213 6.2). */
#pragma once

#include "config/settings/qos.h"

#define BANDWIDTH_UNSTATED UINT32_MAX

enum { CODEC_TEXT_SIZE = 1024, CODEC_TEXT_STEP = 32 /* in which it is copied */ };

struct described_media {
    struct endpoint media; /* the address is unset where the SDP has none that could be reached */
    struct endpoint rtcp;
    uint32_t bandwidth; /* these three are bit/s */
    uint32_t rtcp_senders;
    uint32_t rtcp_receivers;
    uint8_t kind;      /* enum media_kind */
    uint8_t protocol;  /* IPPROTO_UDP or IPPROTO_TCP */
    uint8_t direction; /* enum direction */
    bool is_rtp;
    bool multiplexes_rtcp;
    bool connects; /* over TCP, from a port that it does not tell */
    struct text formats;
    /* The m-line and the lines that describe its codecs, as far as they fit. Keys are not among
     * them. It is printable ASCII, and each line ends in LF. */
    uint32_t codec_length;
    char codec_text[CODEC_TEXT_SIZE + CODEC_TEXT_STEP];
};

struct description {
    unsigned count;
    struct described_media media[MEDIA_LINE_LIMIT];
};

/* False if it is no SDP, or an "m=" line is malformed. `sdp` is followed by SDP_PADDING readable
 * bytes, and the result has views into it. */
bool description_read(struct text sdp, struct description *description);
