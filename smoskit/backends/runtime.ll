; The loop that runs a schedule on the CPU. cpu.py fills the structures.
; jit.py adds @flush_denormals and @restore_mode. A box is three starts and then three stops.

%Operation = type { ptr, ptr }  ; a sweep or a transfer, and its first argument; or null, to end a list
%Task = type { i32, [6 x i32], i32, i32 }  ; its pass, its box, and the range of tasks that it waits for
%Call = type {
  ptr, ptr, i64,  ; 0: the tasks, the first task of each job, and the number of jobs
  i64, ptr,       ; 3: the next job to be claimed, and a flag for each task that is done
  ptr, i64, i64,  ; 5: the list of operations of each pass in a cycle, their number, and the first pass
  ptr, ptr        ; 8: the box outside which all is at rest, and a function that yields the processor
}

declare <3 x i32> @llvm.smax.v3i32(<3 x i32>, <3 x i32>)
declare <3 x i32> @llvm.smin.v3i32(<3 x i32>, <3 x i32>)
declare i1 @llvm.vector.reduce.or.v3i1(<3 x i1>)

; Each thread claims jobs in their order until none is left, and runs the tasks of each in their order.
define void @run(ptr %call) #0 {
start:
  %box = alloca [6 x i32]
  %box.stops = getelementptr i32, ptr %box, i64 3
  %mode = call i64 @flush_denormals()
  %c = load %Call, ptr %call
  %tasks = extractvalue %Call %c, 0
  %jobs = extractvalue %Call %c, 1
  %job.count = extractvalue %Call %c, 2
  %counter = getelementptr %Call, ptr %call, i32 0, i32 3
  %flags = extractvalue %Call %c, 4
  %lists = extractvalue %Call %c, 5
  %period = extractvalue %Call %c, 6
  %first = extractvalue %Call %c, 7
  %stirred = extractvalue %Call %c, 8
  %yield = extractvalue %Call %c, 9
  %stirred.stops = getelementptr i32, ptr %stirred, i64 3
  %least = load <3 x i32>, ptr %stirred, align 4
  %most = load <3 x i32>, ptr %stirred.stops, align 4
  br label %claim
claim:
  %job = atomicrmw add ptr %counter, i64 1 monotonic
  %claimed = icmp slt i64 %job, %job.count
  br i1 %claimed, label %open, label %end
open:
  %task0.at = getelementptr i32, ptr %jobs, i64 %job
  %task1.at = getelementptr i32, ptr %task0.at, i64 1
  %task0 = load i32, ptr %task0.at
  %task1 = load i32, ptr %task1.at
  br label %each.task
each.task:
  %number = phi i32 [%task0, %open], [%number.next, %finish]
  %task = getelementptr %Task, ptr %tasks, i32 %number
  %wait0.at = getelementptr %Task, ptr %task, i32 0, i32 2
  %wait1.at = getelementptr %Task, ptr %task, i32 0, i32 3
  %wait0 = load i32, ptr %wait0.at
  %wait1 = load i32, ptr %wait1.at
  br label %waits
waits:
  %awaited = phi i32 [%wait0, %each.task], [%awaited.next, %look], [%awaited, %give.way]
  %awaited.next = add i32 %awaited, 1
  %waiting = icmp slt i32 %awaited, %wait1
  br i1 %waiting, label %look, label %clip
look:
  %flag.at = getelementptr i8, ptr %flags, i32 %awaited
  %flag = load atomic i8, ptr %flag.at acquire, align 1
  %ready = icmp ne i8 %flag, 0
  br i1 %ready, label %waits, label %give.way
give.way:
  call i32 %yield()
  br label %waits
clip:
  %starts.at = getelementptr %Task, ptr %task, i32 0, i32 1, i32 0
  %stops.at = getelementptr %Task, ptr %task, i32 0, i32 1, i32 3
  %own.starts = load <3 x i32>, ptr %starts.at, align 4
  %own.stops = load <3 x i32>, ptr %stops.at, align 4
  %starts = call <3 x i32> @llvm.smax.v3i32(<3 x i32> %own.starts, <3 x i32> %least)
  %stops = call <3 x i32> @llvm.smin.v3i32(<3 x i32> %own.stops, <3 x i32> %most)
  store <3 x i32> %starts, ptr %box, align 4
  store <3 x i32> %stops, ptr %box.stops, align 4
  %flat = icmp sge <3 x i32> %starts, %stops
  %empty = call i1 @llvm.vector.reduce.or.v3i1(<3 x i1> %flat)
  br i1 %empty, label %finish, label %choose
choose:
  %offset = load i32, ptr %task
  %offset.wide = sext i32 %offset to i64
  %pass = add i64 %first, %offset.wide
  %cycle = udiv i64 %pass, %period
  %stage = urem i64 %pass, %period
  %list.at = getelementptr ptr, ptr %lists, i64 %stage
  %list = load ptr, ptr %list.at
  br label %operations
operations:
  %operation = phi ptr [%list, %choose], [%operation.next, %operate]
  %function = load ptr, ptr %operation
  %ended = icmp eq ptr %function, null
  br i1 %ended, label %finish, label %operate
operate:
  %argument.at = getelementptr %Operation, ptr %operation, i32 0, i32 1
  %argument = load ptr, ptr %argument.at
  call void %function(ptr %argument, i64 %cycle, ptr %box)
  %operation.next = getelementptr %Operation, ptr %operation, i32 1
  br label %operations
finish:
  %done.at = getelementptr i8, ptr %flags, i32 %number
  store atomic i8 1, ptr %done.at release, align 1
  %number.next = add i32 %number, 1
  %more = icmp slt i32 %number.next, %task1
  br i1 %more, label %each.task, label %claim
end:
  call void @restore_mode(i64 %mode)
  ret void
}
