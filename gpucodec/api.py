from gpucodec import backends
from gpucodec.backends.threads import thread_count
from gpucodec.codecs import container, decoding, wavelet_format, lossless
from gpucodec.codecs.base import Source
def encode(image, codec, device="auto", threads=None):
    s=Source(image.reshape(*image.shape[:2],-1), container.Header(image.shape,image.dtype,{}))
    return backends.select(device,0).run(lambda w,c: codec._encode(w,c,False),[s],[image.size],thread_count(threads))[0].data
def decode(data, device="auto", threads=None, reduce=0):
    f=container.parse(data)
    def job(w,c): return decoding.finish(w,[{"wavelet":wavelet_format,"lossless":lossless}[f.codec].prepare(f,reduce,w.threads)],reduce)
    r=backends.select(device,0).run(job,[f],[1],thread_count(threads))[0]
    return r if len(f.header.shape)==3 else r[...,0]
