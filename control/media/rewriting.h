/* A party's SDP on its way through a gateway: what the gateway is given, and what we make of its
 * version. It is pure, and trusts neither of them. */
#pragma once

#include <imsedge/base/address.h>

enum { STREAM_LIMIT = 32 };

/* Of the streams that a gateway relays: those over UDP whose port is not 0. */
struct sdp_summary {
    unsigned streams; /* of any kind */
    unsigned relayed;
    uint32_t two_way;   /* a bit for each stream that is not on hold */
    enum family family; /* of the first */
    bool has_ice;
    bool has_srtp;
    bool has_dtls;
    bool has_feedback;       /* RTP/AVPF or RTP/SAVPF */
    bool requests_edge_srtp; /* a=3ge2ae:requested */
    struct text codec;       /* the first of the first audio stream; may be empty */
};

/* False if it cannot be anchored. The summary has a view into `sdp`. */
bool rewriting_summarize(struct text sdp, struct sdp_summary *summary);

struct media_name {
    struct text host; /* empty for none */
    enum family family;
};

/* The first host name that a relayed stream has for its address. It is a view into `sdp`. */
struct media_name rewriting_first_name(struct text sdp);
/* Writes the SDP with `address` in each "c=" that has this name. */
void rewriting_resolve(struct builder *out, struct text sdp, struct media_name name,
                       const struct ip_address *address);

/* Writes an answer with a stream for each of the offer's, adding and dropping ones with port 0.
 * False if it has as many already, or that is not enough. */
bool rewriting_align(struct builder *out, struct text answer, struct text offer);

struct preparation {
    struct text sdp;                 /* it has a summary */
    struct text offer;               /* as that came, if we have added codecs to it; or empty */
    const struct ip_address *source; /* to stand for the addresses in it; or NULL */
    bool keeps_ice;
};

/* The result is printable ASCII in lines. */
void rewriting_prepare(struct builder *out, const struct preparation *preparation);

struct composition {
    struct text original; /* it has a summary */
    struct text relayed;  /* the gateway's; empty if no stream is relayed */
    struct text earlier;  /* the latest that the receiver has had; may be empty */
    bool is_offer;
    /* Whether a host is not to show; NULL if any may. With one, no attribute is left that we do
     * not know. */
    bool (*is_secret)(struct text host, const void *context);
    const void *context;
};

/* Writes the lines after "o=". False if the gateway's SDP does not fit the original. */
bool rewriting_compose(struct builder *out, const struct composition *composition);

/* Calls `chosen` for the address of each "c=" and "a=candidate", until it says yes. */
bool rewriting_has_address(struct text sdp,
                           bool (*chosen)(const struct ip_address *address, const void *context),
                           const void *context);

/* Whether it has that address, and anywhere that port for RTP, RTCP or a candidate. */
bool rewriting_names(struct text sdp, const struct endpoint *place);

struct sdp_origin {
    uint64_t session;
    uint64_t version;
    enum family family; /* some phones go by this one */
};

/* What is no number of up to 19 digits is read as its last 18. */
struct sdp_origin rewriting_origin(struct text sdp);
/* The lines up to "o=". Its address is the same whichever gateway serves (RFC 3264 8). */
void rewriting_put_origin(struct builder *out, struct sdp_origin origin);
