/* Part of rc_service.c.
 *
 * Save and restore what was learned. The block is little-endian on every processor:
 *
 *     BLOCK_HEAD   "SRCB", the version, the sizes, and a description of the columns
 *     numbers      the weights, then the lowest and highest known value of each scaling signal
 *     checksum     the CRC-32 of zlib, over all that precedes it
 */

#if RC_DOUBLE
typedef uint64_t bits_t;
#else
typedef uint32_t bits_t;
#endif

enum { MAGIC_BYTES = 4, VERSION_BYTES = 2, LENGTH_AT = 8, FIXED_BYTES = 16, CHECKSUM_BYTES = 4 };

static uint32_t checksum(const unsigned char *bytes, size_t size)
{
    uint32_t crc = UINT32_MAX;
    for (size_t i = 0; i < size; ++i) {
        crc ^= bytes[i];
        for (int k = 0; k < 8; ++k)
            crc = (crc >> 1) ^ ((crc & 1u) != 0 ? 0xEDB88320u : 0u);
    }
    return ~crc;
}

static unsigned char *put(unsigned char *next, bits_t bits, size_t size)
{
    for (size_t i = 0; i < size; ++i)
        next[i] = (unsigned char)(bits >> (8 * i));
    return next + size;
}

static bits_t get(const unsigned char *next, size_t size)
{
    bits_t bits = 0;
    for (size_t i = 0; i < size; ++i)
        bits |= (bits_t)next[i] << (8 * i);
    return bits;
}

static unsigned char *put_number(unsigned char *next, real value)
{
    bits_t bits;
    memcpy(&bits, &value, sizeof bits);
    return put(next, bits, sizeof bits);
}

static real get_number(const unsigned char *block, int index)
{
    const bits_t bits = get(block + sizeof BLOCK_HEAD + (size_t)index * sizeof bits, sizeof bits);
    real value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

RARELY size_t rc_save(const rc_t *rc, void *block, size_t size)
{
    if (size < RC_BLOCK_BYTES)
        return 0;
    unsigned char *const first = (unsigned char *)block;
    unsigned char *next = first + sizeof BLOCK_HEAD;
    copy_bytes(first, BLOCK_HEAD, sizeof BLOCK_HEAD);
    for (int j = 0; j < RC_COLUMNS; ++j)
        next = put_number(next, weight_to_save(rc, j));
    for (int i = 0; i < RC_SCALED; ++i) {
        const rc_span_t *span = &rc->ledger.spans[i];
        const int known = span->known_low <= span->known_high;
        next = put_number(next, known ? span->known_low : 0);
        next = put_number(next, known ? span->known_high : 0);
    }
    put(next, checksum(first, RC_BLOCK_BYTES - CHECKSUM_BYTES), CHECKSUM_BYTES);
    return RC_BLOCK_BYTES;
}

RARELY void rc_mark_saved(rc_t *rc)
{
    for (int j = 0; j < RC_COLUMNS; ++j)
        rc->saved[j] = weight_to_save(rc, j);
    rc->unsaved = 0;
}

/* Return whether a block's bytes before `end` are this design's. */
static int agrees(const unsigned char *block, size_t end)
{
    while (end > 0 && block[end - 1] == BLOCK_HEAD[end - 1])
        --end;
    return end == 0;
}

static rc_restored_t check_block(const unsigned char *block, size_t size)
{
    if (block == NULL || size < FIXED_BYTES + CHECKSUM_BYTES || !agrees(block, MAGIC_BYTES))
        return RC_NO_BLOCK;
    if (!agrees(block, MAGIC_BYTES + VERSION_BYTES))
        return RC_OTHER_VERSION;
    const size_t length = (size_t)get(block + LENGTH_AT, 4);
    const size_t end = length - CHECKSUM_BYTES;
    if (length > size || length < FIXED_BYTES + CHECKSUM_BYTES
        || get(block + end, CHECKSUM_BYTES) != checksum(block, end))
        return RC_DAMAGED;
    if (length != RC_BLOCK_BYTES || !agrees(block, sizeof BLOCK_HEAD))
        return RC_OTHER_DESIGN;
    for (int j = 0; j < RC_COLUMNS; ++j)
        if (!usable(get_number(block, j)))
            return RC_DAMAGED;
    for (int j = RC_COLUMNS; j < RC_COLUMNS + 2 * RC_SCALED; j += 2) {
        const real low = get_number(block, j), high = get_number(block, j + 1);
        if (!(-PERIOD_HUGE <= low && low <= high && high <= PERIOD_HUGE))
            return RC_DAMAGED;
    }
    return RC_RESTORED;
}
