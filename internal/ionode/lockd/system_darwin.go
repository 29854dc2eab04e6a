package lockd

// F_OFD_SETLK and F_OFD_GETLK, which package unix leaves out.
const setLock, getLock = 90, 92
