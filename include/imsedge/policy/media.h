/* The IMS-ALG (TS 24.229 6.7): which calls have their media anchored at a gateway, and what each
 * side of that gateway is like. */
#pragma once

#include <imsedge/policy/settings.h>

/* The outer side is the phone, or at the border the far peer. */
enum media_side { MEDIA_INNER, MEDIA_OUTER, MEDIA_SIDES };

static inline enum media_side other_side(unsigned side)
{
    return side == MEDIA_INNER ? MEDIA_OUTER : MEDIA_INNER;
}

enum ice_choice { ICE_ANSWER, ICE_OFFER, ICE_OFF };

struct side_policy {
    char interface[NAME_SIZE]; /* the gateway's name for it; empty for its first */
    uint32_t family;           /* enum family, counted from 1; 0 for that of the signalling */
    uint32_t ice;              /* enum ice_choice */
};

enum anchoring { ANCHOR_NEVER, ANCHOR_NAT, ANCHOR_ALWAYS };
enum srtp_choice { SRTP_OFF, SRTP_AGREED, SRTP_ALWAYS };

struct access_media {
    uint32_t anchor; /* enum anchoring */
    uint32_t srtp;   /* enum srtp_choice */
    struct side_policy sides[MEDIA_SIDES];
};

enum { ADDED_CODEC_LIMIT = 8 };

struct peer_media {
    uint32_t anchors; /* 0 or 1 */
    struct side_policy side;
    uint32_t codec_count; /* that the gateway transcodes to */
    char codecs[ADDED_CODEC_LIMIT][NAME_SIZE];
};

/* Of what one party has sent to the gateway. */
struct party_quality {
    uint32_t packets;
    uint32_t lost;       /* these four are from RTCP */
    uint16_t jitter;     /* milliseconds */
    uint16_t round_trip; /* likewise */
    uint16_t score;      /* tenths of a MOS; 0 where RTCP has told nothing */
};

struct media_quality {
    struct endpoint gateway; /* the port is 0 where there are no figures */
    struct party_quality parties[MEDIA_SIDES];
};
