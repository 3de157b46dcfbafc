/* The lab's HSS: who exists, and their secrets. Phones and core read the same list. */
#pragma once

#include <imsedge/base/failure.h>
#include <imsedge/base/fingerprint.h>
#include <imsedge/base/index_table.h>

#include "lab/base/milenage.h"

enum { NUMBER_SIZE = 17, SUBSCRIBER_LIMIT = 2000000 };

struct subscriber {
    char imsi[NUMBER_SIZE];
    char msisdn[NUMBER_SIZE]; /* with its plus */
    bool barred;              /* it may register, but neither call nor be called */
    struct usim_secret secret;
};

struct subscribers {
    uint32_t count;
    struct subscriber *list;
    struct fingerprint_key key;
    struct index_table by_number;
};

/* IMSI 001010000000101 with +15550100101, and so on upwards, all with the K and OPc of the first
 * test set of TS 35.208. Destroy the list after a failure too. */
bool subscribers_generate(struct subscribers *subscribers, uint32_t count, struct failure *failure);
/* A table with the columns imsi, msisdn, k, opc and perhaps barred: by its header, or in that
 * order. */
bool subscribers_load(struct subscribers *subscribers, const char *path, struct failure *failure);
void subscribers_destroy(struct subscribers *subscribers);

/* By IMSI or MSISDN. Returns the position in the list, or -1. */
int subscribers_find(const struct subscribers *subscribers, struct text number);
