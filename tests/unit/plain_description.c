/* The reader of SDP for bearers once more, without its short cuts and under another name. */
#define SIP_SHORT_CUTS false
#define description_read plain_description_read

#include "qos/description.c" /* NOLINT(bugprone-suspicious-include) */
