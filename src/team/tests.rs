//! Teams of threads, whose messages are cut into short pieces.

use std::collections::VecDeque;
use std::sync::{Arc, Barrier, Condvar, Mutex};

use dense::Matrix;
use runtime::error::{Kind, ensure};
use tree::Window;

use super::{Piece, Team, Transport};

const RANKS: usize = 3;

struct Post {
    barrier: Barrier,
    gathered: Mutex<[Vec<u8>; RANKS]>,
    /// By sender and receiver.
    queues: Mutex<[[VecDeque<Vec<u8>>; RANKS]; RANKS]>,
    arrived: Condvar,
}

impl Transport for (usize, Arc<Post>) {
    fn gather(&self, ours: &[u8], all: &mut [u8]) -> i32 {
        let (rank, post) = self;
        post.gathered.lock().unwrap()[*rank] = ours.to_vec();
        post.barrier.wait();
        all.copy_from_slice(&post.gathered.lock().unwrap().concat());
        post.barrier.wait();
        0
    }

    unsafe fn exchange(&self, pieces: &mut [Piece]) -> i32 {
        let (rank, post) = self;
        pieces.sort_by_key(|piece| -piece.sends);
        for piece in pieces {
            assert!(piece.bytes <= 1000);
            let data = unsafe { std::slice::from_raw_parts_mut(piece.data, piece.bytes as usize) };
            let (mut queues, peer) = (post.queues.lock().unwrap(), piece.peer as usize);
            if piece.sends == 1 {
                queues[*rank][peer].push_back(data.to_vec());
                post.arrived.notify_all();
            } else {
                queues = post.arrived.wait_while(queues, |queues| queues[peer][*rank].is_empty()).unwrap();
                data.copy_from_slice(&queues[peer][*rank].pop_front().unwrap());
            }
        }
        0
    }
}

fn on_each_rank(test: impl Fn(Team) + Sync) {
    let (gathered, queues, arrived) = Default::default();
    let (post, test) = (Arc::new(Post { barrier: Barrier::new(RANKS), gathered, queues, arrived }), &test);
    std::thread::scope(|scope| {
        for transport in (0..RANKS).map(|rank| (rank, post.clone())) {
            scope.spawn(move || test(Team::new(Box::new(transport.clone()), transport.0, RANKS, 0).unwrap()));
        }
    });
}

#[test]
fn long_messages_arrive_whole() {
    on_each_rank(|team| {
        let strips = [0..0, 0..33, 33..50].map(|x| Window { corner: [x.start, 0], size: [x.len(), 40] });
        let numbers = |Window { corner: [x, y], size: [nx, ny] }: Window| {
            Matrix::from_fn(nx * ny, 2, |i, j| (x + i % nx + 50 * (y + i / nx) + 2000 * j) as f64)
        };
        let bands = team.bands([50, 40]);
        assert_eq!(
            team.dealt(numbers(bands[team.rank()]).view(), &bands, &strips),
            numbers(strips[team.rank()])
        );
        let mut values: Vec<f64> = (0..1001).map(|i| (i * (team.rank() + 1)) as f64).collect();
        team.space().add_up(&mut values);
        assert!(values.iter().enumerate().all(|(i, &sum)| sum == 6.0 * i as f64));
    });
}

#[test]
fn a_failure_reaches_all_at_its_own_depth() {
    on_each_rank(|team| {
        let outer = team.settle(|| {
            let inner = team.together(|| {
                ensure!(team.rank() != 2, Singular, "inner");
                Ok(team.space().largest(1.0))
            });
            assert_eq!(inner.unwrap_err().message, "on rank 2: inner");
            ensure!(team.rank() != 1, Memory, "outer");
            drop(team.together(|| Ok(())));
            Ok(())
        });
        assert_eq!(
            outer.map_err(|error| (error.kind, error.message)),
            Err((Kind::Memory, "on rank 1: outer".into()))
        );
        assert_eq!(team.space().largest(team.rank() as f64), 2.0);
    });
}

#[test]
fn ranks_on_one_machine_divide_its_cores() {
    let cores = std::thread::available_parallelism().unwrap().get();
    on_each_rank(|team| assert_eq!((team.sharers(), team.cores()), (RANKS, (cores / RANKS).max(1))));
}
